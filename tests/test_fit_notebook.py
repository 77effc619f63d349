from tests.test_notebooks import count, execute, read


def test_the_fit_recovers_the_hidden_values_within_its_errors(tmp_path):
    checks = """
assert (abs(fit.x - truth) < 4 * errors).all()
assert (4 * errors < abs(design - truth)).all()
"""
    outputs = execute(read("8-fit.ipynb"), tmp_path, "max_order = 2", checks)
    assert count(outputs, "image/png") == 2
