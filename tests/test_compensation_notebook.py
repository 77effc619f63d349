from tests.test_notebooks import execute, read


def test_the_actuators_lower_the_noise(tmp_path):
    notebook = read("10-compensation.ipynb")
    execute(notebook, tmp_path, "max_order, iterations = 2, 3", "assert best.fun < 0")
