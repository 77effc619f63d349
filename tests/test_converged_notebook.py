from tests.test_notebooks import count, execute, read


def test_the_absorber_costs_more_gain_than_a_low_order_shows(tmp_path):
    checks = """
assert error < 3e-3 and scan["gain"][0] > 1.02 * solution["gain"]
assert 0.9 < (abs(dark_port) ** 2).sum() * (x[1] - x[0]) ** 2 / solution["dark"] < 1.001
"""
    outputs = execute(read("9-converged.ipynb"), tmp_path, "orders = 4, 6", checks)
    assert count(outputs, "image/png") == 3
