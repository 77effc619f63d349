from tests.test_notebooks import count, execute, read


def test_the_monte_carlo_gives_what_stock_finesse_does_for_a_new_model(tmp_path):
    checks = """
gain = results.gain.values
assert 20 < gain[1].min() and gain[1].max() < gain[0].min() and gain[0].max() < 52
romhom.finesse.run = finesse.Model.run
from pipeline.studies.streams import stream
point = {"polish": 1.0, "trial": 1}
stock = evaluate(make_model(), **point, rng=stream(1, point))
assert np.isclose(stock["gain"], gain[1, 1], rtol=1e-6)
assert np.allclose(stock["leak"], results.leak[1, 1], rtol=0, atol=1e-4 * stock["leak"].max())
"""
    parameters = "max_order, polishes, trials, workers = 3, [0.25, 1.0], 2, 1"
    outputs = execute(read("7-study.ipynb"), tmp_path, parameters, checks)
    assert count(outputs, "text/html") == 1
    assert any("image/png" in each.get("data", ()) for each in outputs)
