"""A user's program, for `make lint`. mypy must object to the marked lines, and to no others."""

import numpy as np

import cpcbook as cb

g = cb.Groups.from_frame(cb.datasets.load("iris"), by=["species"])
cb.simulate.sample(g.covariances, g.sizes)
result: cb.ClosedTest = cb.closed_test(g, rng=np.int64(3), scatter=cb.StahelDonoho())
cb.differences(g, rng=np.random.SeedSequence(1))
cb.to_csv(result)
cb.to_csv(cb.analyze(g))
cb.plots.ellipses(g)
cb.closed_tset(g)  # type: ignore[attr-defined]
cb.plots.elipses(g)  # type: ignore[attr-defined]
cb.closed_test(g, method="botstrap")  # type: ignore[arg-type]
cb.cpc_test(g, scatter="reweigthed")  # type: ignore[arg-type]
cb.common_components(g, method="stepwize")  # type: ignore[arg-type]
print(result.selcted)  # type: ignore[attr-defined]
