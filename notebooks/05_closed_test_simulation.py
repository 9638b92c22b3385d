# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 5. How well does the closed test work?
#
# [Chapter 4](04_closed_test.ipynb) found that male and female crabs differ in orientation. It had 50 crabs of each sex. Below we give the same test only eight of each, four times over. **How many rows does it take to find a difference, and how often does the test find one that isn't there?**
#
# Only with simulated data do we know whether a verdict was right. After this chapter you can run such a study and judge its error, predict the test's power with a formula, plan a sample size, and read a QQ plot of a test statistic.

# %%
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import cpcbook as cb
from cpcbook import book
from cpcbook.book import compare, figure, printed, say, show

cb.plots.use_style()

# %% tags=["parameters"]
replications = 1000  # for each design; the QQ plots take ten times as many
alpha = 0.05
seed = 0
n_jobs = 1  # worker processes; the results don't depend on it

# %%
blue = cb.datasets.load("crabs").query("species == 'blue'")
blue = blue.rename(columns={"CL": "length", "RW": "rear width"})
rng = np.random.default_rng(seed)
catches = []
for _ in range(4):
    few = blue.groupby("sex", sort=False).sample(8, random_state=rng)
    catches.append(cb.Groups.from_frame(few, by="sex", columns=["length", "rear width"]))

# %%
_, panels = plt.subplots(2, 2, figsize=(8.5, 3.9), sharex=True, sharey=True)
for ax, catch in zip(panels.flat, catches):
    cb.plots.ellipses(catch, unit="mm", legend=catch is catches[0], ax=ax)
    ax.set(title=f"selected: {cb.closed_test(catch, alpha=alpha).selected}")
    ax.label_outer()
figure(
    "Figure 5.1. Four draws of 8 crabs of each sex. The ellipses change from draw to draw, so the "
    "verdict is a random variable too."
)

# %% [markdown]
# A verdict can be wrong in two ways. A **false rejection** gives a V to a feature that is truly equal; the test promises to hold the chance of that at $\alpha$. A **miss** leaves an E on a feature that truly differs, and about that it promises nothing. The chance of not missing a difference is the **power**.
#
# ## A study is a loop
#
# We follow the design of Greselin and Punzo (2013): two groups of $n$ rows each, $N = 2n$ in all, and two variables. Then volume $v$, shape $\delta$ and orientation $\theta$ are one number each:
#
# $$\Sigma = v\, Q(\theta) \operatorname{diag}(1/\delta,\ \delta)\, Q(\theta)', \tag{5.1}$$
#
# where $Q(\theta)$ is the rotation by $\theta$. The ellipse is $1/\delta$ times as long as it is wide. The first group has $v = 1$, $\delta = 0.7$ and $\theta = 0$, so it is fairly round: the crabs have $\delta = 0.06$.

# %%
covariance = cb.simulate.bivariate_covariance  # equation (5.1); its defaults are the first group

# %%
seconds = {
    "volume v = 2": covariance(volume=2),
    "shape δ = 0.3": covariance(delta=0.3),
    "orientation θ = 45°": covariance(angle=np.pi / 4),
}
_, panels = plt.subplots(1, 3, figsize=(8.5, 2.6), sharey=True)
for ax, (title, matrix) in zip(panels, seconds.items()):
    pair = cb.Groups.from_covariances([covariance(), matrix], [50, 50])
    cb.plots.ellipses(pair, legend=False, ax=ax)
    ax.set(title=title, xlim=(-5, 5), ylim=(-3.5, 3.5))
    ax.label_outer()
figure(
    "Figure 5.2. The first group (blue) and three second groups (orange). Which difference would be "
    "the hardest to see in 50 rows of each?"
)

# %% [markdown]
# Start with one local test, that of EVV, "same volume". In chapter 4 its fit was the mean of the groups' own volumes, so it takes only a few lines. We double the second volume, and then draw, test and count.


# %%
def lr_same_volume(first, second):
    n, p = first.shape
    volumes = np.array([np.linalg.det(np.cov(x.T)) ** (1 / p) for x in (first, second)])
    return n * p * np.sum(np.log(volumes.mean() / volumes))


truth = [covariance(), covariance(volume=2)]
critical = stats.chi2.isf(alpha, df=1)
hits = 0
for _ in range(1000):
    first = rng.multivariate_normal([0, 0], truth[0], size=50)
    second = rng.multivariate_normal([0, 0], truth[1], size=50)
    if lr_same_volume(first, second) > critical:
        hits += 1
print(f"Equal volumes were rejected in {hits} of 1000 samples.")

# %% [markdown]
# Another seed would give another count. The count is binomial, so a frequency $f$ from $K$ replications has the standard error, or *Monte Carlo error*,
#
# $$\sqrt{f(1 - f)/K}. \tag{5.2}$$
#
# With $K = 1000$ that is 0.007 for a rate near 0.05, and 0.016 for one near a half. One more digit costs a hundred times the work.
#
# The library runs the whole closed test in such a loop, and gives each rate a 95% interval. Its `table` says how often each model is selected. Its `local` says how often each model's own test rejects, and for EVV that is what we just counted.

# %%
doubled = cb.simulate.closed_test_rates(truth, [50, 50], replications=1000, alpha=alpha, rng=rng)
show(doubled.table.T.round(3), "Table 5.1. How often each model is selected when VEE is true.")
say(
    f"The local test of volume rejects {doubled.local.rate['EVV']:.1%} of these samples. Yet the "
    f"closed test selects the true model in only {doubled.table.rate['VEE']:.1%}."
)

# %% [markdown]
# Why does the closed test find less than its own local test?
#
# ## Power
#
# ### How well is each feature measured?
#
# Work on a group's true axes, where its variances are $\lambda_1 = v/\delta$ and $\lambda_2 = v\delta$. For normal data the three entries of $S$ are nearly independent, with
#
# $$\operatorname{Var} \log S_{jj} \approx \frac2n, \qquad \operatorname{Var} S_{12} \approx \frac{\lambda_1\lambda_2}{n}.$$
#
# To first order, the sample's eigenvalues are $S_{11}$ and $S_{22}$. So $\log \hat v$ is half the sum of their logarithms, and $\log \hat\delta$ half the difference: each has variance $\frac14(\frac2n + \frac2n) = 1/n$. The entry $S_{12}$ turns the axes, by $\hat\theta \approx S_{12}/(\lambda_1 - \lambda_2)$ radians. Therefore
#
# $$\operatorname{Var} \log \hat v \approx \frac1n, \qquad \operatorname{Var} \log\hat\delta \approx \frac1n, \qquad \operatorname{Var} \hat\theta \approx \frac{1}{n\,(1/\delta - \delta)^2}. \tag{5.3}$$
#
# The last one is special. As a group becomes round, $\delta \to 1$, its angle can't be measured at all. With 50 rows, (5.3) gives a standard error of 11° for $\delta = 0.7$, but half a degree for the crabs.
#
# ### From standard errors to power
#
# A local LR on one degree of freedom is close to $Z^2$, where $Z$ is the difference between the two estimates over its standard error. A difference has twice the variance in (5.3). So if the groups differ a little in one feature, $Z$ is normal with variance 1, and its squared mean is
#
# $$\eta = \frac n2 \log^2\frac{v_2}{v_1}, \qquad \eta = \frac n2 \log^2\frac{\delta_2}{\delta_1}, \qquad\text{or}\qquad \eta = \frac n2\, (1/\delta - \delta)^2\, \theta^2. \tag{5.4}$$
#
# A doubled volume has $\eta = 25 \log^2 2 = 12.0$. So $Z$ lies around $\sqrt{12} = 3.5$, and it passes 1.96, the limit at 5%, in 93% of samples. The law of $Z^2$ is called *noncentral* $\chi^2_1$, with noncentrality $\eta$.
#
# But to free a feature, the closed test must reject all four models that hold it equal. One of them is EEE, whose LR is about the sum of the $Z^2$ of all three features. That has the same $\eta$ on three degrees of freedom: the same signal, in more noise.


# %%
def power(eta, df, level=alpha):
    return stats.ncx2.sf(stats.chi2.isf(level, df), df, eta)


# %%
x, eta = np.linspace(0.05, 35, 700), 25 * np.log(2) ** 2
_, panels = plt.subplots(1, 2, figsize=(8.5, 2.8), sharey=True)
for ax, model, df in zip(panels, ["EVV", "EEE"], [1, 3]):
    limit, shifted = stats.chi2.isf(alpha, df), stats.ncx2.pdf(x, df, eta)
    ax.plot(x, stats.chi2.pdf(x, df), "--", color="0.4", label="equal volumes: η = 0")
    ax.plot(x, shifted, label="doubled: η = 12")
    ax.fill_between(x, shifted, where=x > limit, alpha=0.3)
    ax.axvline(limit, color="black", linestyle=":")
    found = f"power {power(eta, df):.0%}, simulated {doubled.local.rate[model]:.0%}"
    ax.set(title=f"{model}, {df} df: {found}", xlabel="LR", ylim=(0, 0.25))
panels[0].set_ylabel("density")
panels[0].legend()
figure("Figure 5.3. The power is the shaded area. With 3 df the critical value (dotted) is higher.")

# %% [markdown]
# ### Power curves
#
# For a small difference in one feature, EEE is the highest of the four hurdles, so its power is our forecast for the closed test. To try that, let each difference grow from nothing, with 50 rows a group, and count the samples in which the closed test frees that feature.


# %%
def simulate(matrices, n, count=replications, **options):
    return cb.simulate.closed_test_rates(
        matrices, [n, n], replications=count, alpha=alpha, rng=rng, n_jobs=n_jobs, **options
    )


def freed(selections, feature):
    place = ["volume", "shape", "orientation"].index(feature)
    return sum(rate for model, rate in selections.items() if model[place] == "V")


def turned(delta, degrees):
    """Return two matrices that differ only by a turn, and their η for 50 rows a group."""
    theta = np.radians(degrees)
    eta = 50 / 2 * (1 / delta - delta) ** 2 * theta**2
    return [covariance(1, delta), covariance(1, delta, theta)], eta


# %% tags=["folded"]
points = {}
for feature in ["volume", "shape"]:
    for ratio in np.linspace(1, 2.5, 6):
        second = covariance(volume=ratio) if feature == "volume" else covariance(delta=0.7 / ratio)
        points[feature, ratio] = [covariance(), second], 25 * np.log(ratio) ** 2
for delta, largest in [(0.7, 90), (0.3, 20)]:
    for degrees in np.linspace(0, largest, 6):
        points[f"orientation, δ = {delta}", degrees] = turned(delta, degrees)

questions = {"volume": "EVV", "shape": "VEV", "orientation": "VVE"}
rows, unequal = {}, {}
for (name, size), (matrices, eta) in points.items():
    rates, feature = simulate(matrices, 50), name.split(",")[0]
    local = rates.local["rate"]
    found = freed(rates.table["rate"], feature), local[questions[feature]]
    rows[name, size], unequal[name, size] = [*found, power(eta, 3), power(eta, 1)], local["EEE"]
curves = pd.DataFrame(rows, ["closed", "local", "closed, formula", "local, formula"]).T
book.keep("power_curves", curves)

# %%
labels = ["ratio of volumes", "ratio of elongations", "turn (degrees)", "turn (degrees)"]
sheet, panels = plt.subplots(1, 4, figsize=(9.5, 3.2), sharey=True)
for ax, title, label in zip(panels, curves.index.unique(0), labels):
    curve = curves.xs(title)
    for test, colour, marker in [("local", "0.55", "^"), ("closed", "C0", "o")]:
        margin = 1.96 * np.sqrt(np.abs(curve[test] * (1 - curve[test])) / replications)
        ax.errorbar(
            curve.index, 100 * curve[test], 100 * margin, color=colour, marker=marker, label=test
        )
        ax.plot(100 * curve[f"{test}, formula"], ":", color=colour, label=f"{test}, by (5.4)")
    ax.set(title=title, xlabel=label, ylim=(0, 104))
panels[2].plot(100 * pd.Series(unequal)["orientation, δ = 0.7"], "--", color="C1", label="EEE")
panels[0].set_ylabel("power (%)")
sheet.legend(*panels[2].get_legend_handles_labels(), loc="outside lower center", ncols=5)
figure(
    "Figure 5.4. Power with 50 rows a group, and 95% intervals. The closed test lags behind the "
    "local one. Note the scales of the last two panels: a slight turn of a long ellipse is easier "
    "to find than a right angle between round ones."
)

# %% [markdown]
# The gap between the grey and the blue curves is the price of asking three questions with one error rate. If you know *before* seeing the data that only the volume matters, use its local test alone.
#
# The forecast is mostly fair, though the other hurdles make it too hopeful: at $\alpha = 5\%$, by up to ten points. In the third panel it fails: EEE is rejected ever more often, but the power to name the *orientation* stalls. Of the differences in Figure 5.2, the turn is the hardest to see.
#
# ### When the formula fails
#
# Equation (5.4) is for small differences. A better $\eta$ for any model is the LR that the *true* matrices would give.

# %%
rows = {}
for delta, degrees in [(0.7, 18), (0.7, 45), (0.7, 90), (0.057, 6.4)]:
    matrices, eta = turned(delta, degrees)
    lr = cb.closed_test(cb.Groups.from_covariances(matrices, [50, 50], ddof=0)).table["lr"]
    rows[f"δ = {delta}, θ = {degrees}°"] = {"by (5.4)": eta, **lr[["EEE", "VEE", "EVE", "VVE"]]}
show(pd.DataFrame(rows).T, "Table 5.2. η for a turn, under the four models that end in E.")

# %% [markdown]
# From 45° to 90°, EEE's $\eta$ nearly doubles, while those of EVE and VVE stay put. These two can keep one group's axes and fit a *circle* to the other, as in Figure 4.4. For VVE that costs $2n \log\frac{1/\delta + \delta}{2} = 6.2$ however large the turn, which is little when the group is nearly round already.
#
# The last row is chapter 4's crabs. The formula overshoots, since for so long an ellipse 6.4° is no small turn. The true 66.8 is close to their observed 67.3, and hardly any sample would miss it. Their ratio of volumes, 1.43, is another matter: it has $\eta \approx 3$.

# %%
male, female = turned(0.057, 6.4)[0]
alone, both = (simulate([1.43 * male, other], 50).table["rate"] for other in (male, female))
say(
    f"Were that ratio real, 50 crabs of each sex would show it in {freed(both, 'volume'):.0%} of our "
    f"samples, or in {freed(alone, 'volume'):.0%} if it were their only difference. So an E for their "
    "volume is weak evidence that it is equal."
)

# %% [markdown]
# ## Several differences at once
#
# Greselin and Punzo give the second group each of three volumes, two shapes and three angles, with $N = 100$ and $N = 200$. That makes 36 designs, and each of the eight models is true in some of them. We sort the verdicts into three kinds: the true model, a model with a false rejection, and a model that only misses something.

# %%
designs, true_models = {}, {}
for N, v, delta, degrees in itertools.product([100, 200], [1, 2, 3], [0.7, 0.3], [0, 45, 90]):
    label = f"N={N} v={v} δ={delta} θ={degrees}°"
    designs[label] = [covariance(), covariance(v, delta, np.radians(degrees))], N // 2
    true_models[label] = "".join(np.where([v == 1, delta == 0.7, degrees == 0], "E", "V"))


def study(distribution):
    rates = {label: simulate(*designs[label], distribution=distribution) for label in designs}
    return pd.DataFrame({label: rates[label].table["rate"] for label in designs}).T


def kind_of(selected, true_model):
    if any(said == "V" and true == "E" for said, true in zip(selected, true_model)):
        return "false rejection"
    return "true model" if selected == true_model else "miss"


normal = study("normal")
book.keep("normal_selections", normal)


# %% tags=["folded"]
def outcomes(selections):
    rows = {}
    for label, rates in selections.iterrows():
        rows[label] = rates.groupby([kind_of(m, true_models[label]) for m in rates.index]).sum()
    return pd.DataFrame(rows).T.fillna(0)


sorted_normal = outcomes(normal)

# %%
sheet, panels = plt.subplots(1, 2, figsize=(9, 5.2), sharey=True)
for ax, total in zip(panels, [100, 200]):
    part = 100 * sorted_normal.filter(like=f"N={total}", axis=0)
    names = [f"{label.split(' ', 1)[1]}   {true_models[label]}" for label in part.index]
    start = np.zeros(len(part))
    for kind, colour in {"false rejection": "C1", "true model": "#9CC7E0", "miss": "0.9"}.items():
        ax.barh(names, part[kind], left=start, color=colour, label=kind)
        start = start + part[kind].to_numpy()
    ax.axvline(100 * alpha, color="black", linewidth=1)
    ax.set(title=f"N = {total}", xlabel="samples (%)", xlim=(0, 100), ylim=(17.6, -0.6))
panels[0].set_ylabel("the second group, and the true model")
sheet.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure(
    "Figure 5.5. Normal data. Up to Monte Carlo error, the false rejections (orange) end at the "
    "black line, α, or short of it. The misses (grey) shrink when N is doubled."
)
say(
    f"The highest rate of false rejections is {sorted_normal['false rejection'].max():.1%}. Each "
    f"rate has a standard error of about {np.sqrt(alpha * (1 - alpha) / replications):.1%}, and by "
    "chance alone the highest of so many can lie two or three of those above α."
)

# %% [markdown]
# So for normal data the promise is nearly kept, and at 5% the usual error is a miss. The longest grey bars belong to designs with a turn, because the first group is so nearly round. Where VVV is true there is no orange at all: nothing is equal, so nothing can be falsely rejected.
#
# ## Is the χ² approximation good?
#
# The promise rests on the true model's LR being $\chi^2$. Make a model true, simulate its LR many times, and sort the values. The $i$-th of $K$ should lie near the $\chi^2$ quantile at $(i - \frac12)/K$. A *QQ plot* draws one against the other. It spreads out the upper tail, where tests are decided. Points above the diagonal mean that LR is too large, and the test too eager.
#
# To make each model true in turn, a variable feature gets $v = 3$, $\delta = 0.3$ or $\theta = 90^\circ$.


# %%
def null_ratios(model, N, distribution="normal"):
    free = [letter == "V" for letter in model]
    matrices = [covariance(), covariance(*np.where(free, [3, 0.3, np.pi / 2], [1, 0.7, 0]))]
    options = {"replications": 10 * replications, "rng": rng, "n_jobs": n_jobs}
    ratios = cb.simulate.null_distribution(
        matrices, [N // 2] * 2, distribution=distribution, **options
    )
    return ratios[model].to_numpy()


def qq_plot(ax, ratios, df, name, **style):
    levels = (np.arange(1, len(ratios) + 1) - 0.5) / len(ratios)
    shown = levels < 0.999  # the last few points are mostly noise
    limit = stats.chi2.isf(alpha, df)
    label = f"{name}: rejects {np.mean(ratios > limit):.1%}"
    ax.plot(stats.chi2.ppf(levels[shown], df), np.sort(ratios)[shown], lw=3, label=label, **style)
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8, zorder=3)
    ax.axvline(limit, color="0.6", linewidth=1, linestyle=":")
    ax.set(xlabel="χ² quantile", ylabel="simulated LR")
    return label


nulls = {model: null_ratios(model, 100) for model in ["EEE", *questions.values()]}

# %%
_, panels = plt.subplots(1, 4, figsize=(9, 2.7), sharey=True)
for ax, model in zip(panels, nulls):
    title = qq_plot(ax, nulls[model], model.count("E"), model, alpha=0.6)
    ax.set(title=title, xlim=(0, 18), ylim=(0, 18), xticks=[0, 5, 10, 15], yticks=[0, 5, 10, 15])
    ax.label_outer()
figure(
    f"Figure 5.6. Four ratios, each under its own model, in {10 * replications:,} normal samples "
    "with N = 100. They follow the diagonal past the critical value (dotted)."
)

# %% [markdown]
# Now we strain the assumptions, one at a time, for the test of volume. First we shrink the groups. Then we give them heavy tails: a multivariate $t_\nu$ row is a normal row divided by a random factor, $\sqrt{\chi^2_\nu/\nu}$. The ellipses keep their form, but far rows grow more common as $\nu$ falls.

# %%
sizes = {f"N = {N}": nulls["EVV"] if N == 100 else null_ratios("EVV", N) for N in (12, 100, 200)}
tails = {name: null_ratios("EVV", 200, name) for name in ("t5", "t10")}

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.5))
for ax, cases in [(left, sizes), (right, tails)]:
    for (case, values), colour, style in zip(cases.items(), ["C1", "C2", "C0"], ["--", "-.", "-"]):
        qq_plot(ax, values, 1, case, color=colour, linestyle=style, alpha=0.7)
    ax.legend(loc="upper left", frameon=True, framealpha=1, edgecolor="white")
left.set(title="normal data, fewer rows", xlim=(0, 11), ylim=(0, 18))
right.set(title="N = 200, heavier tails", xlim=(0, 11), ylim=(0, 40))
figure(
    "Figure 5.7. The ratio of EVV when EVV is true. Both faults tilt it above the black diagonal, "
    "and heavy tails do so even in large groups."
)

# %% [markdown]
# The curves are still roughly straight, though that of $t_5$ bends upward. So LR is about a *multiple* of $\chi^2$, and the slope is that multiple. In small groups it exceeds 1 because (5.3) understates the noise, and more rows mend that. With heavy tails the variance of $\log S_{jj}$ exceeds $2/n$, and the $S_{jj}$ are correlated. Neither fades as $n$ grows. [Chapter 8](08_beyond_normality.ipynb) derives their joint effect: for the volume under $t_{10}$, the slope tends to $5/3$, so that a test at 5% rejects 13%.
#
# ## Heavy tails and the closed test
#
# We repeat all 36 designs with $t_{10}$ and $t_5$ rows, and count how often a truly equal feature is freed.

# %% tags=["folded"]
t10, t5 = study("t10"), study("t5")
rows = {}
for name, selections in {"normal": normal, "t10": t10, "t5": t5}.items():
    for label, rate in outcomes(selections)["false rejection"].items():
        equal = [feature for feature, letter in zip(questions, true_models[label]) if letter == "E"]
        if equal:
            each = {feature: freed(selections.loc[label], feature) for feature in equal}
            rows[name, label] = {"any feature": rate, **each}
false_rates = pd.DataFrame(rows).T
book.keep("false_rejections", false_rates)

# %%
sheet, panels = plt.subplots(1, 4, figsize=(9.5, 3.5), sharey=True)
for ax, column in zip(panels, ["any feature", *questions]):
    for place, law in enumerate(["normal", "t10", "t5"]):
        for total, shift, marker, colour in [(100, -0.2, "o", "C0"), (200, 0.2, "^", "C1")]:
            dots = 100 * false_rates.xs(law)[column].filter(like=f"N={total}").dropna()
            x = place + shift + np.linspace(-0.1, 0.1, len(dots))
            ax.plot(x, dots, marker, color=colour, markersize=4, label=f"N = {total}")
    ax.axhspan(0, 100 * alpha, color="0.88", zorder=0)
    ax.set(title=column, xticks=[0, 1, 2], xticklabels=["normal", "$t_{10}$", "$t_5$"])
    ax.set_xlabel("distribution")
panels[0].set(ylabel="false rejections (%)", ylim=(0, None))
sheet.legend(handles=panels[0].lines[:2], loc="outside lower center", ncols=2)
figure(
    "Figure 5.8. One point to a design. A test that keeps its promise stays in the grey band, up to "
    "Monte Carlo error. Heavy tails lift it out, most of all for the volume, and more rows don't help."
)

# %% tags=["folded"]
worst = false_rates["any feature"].groupby(level=0).max()
typical = false_rates.xs("t5").mean()
say(
    f"In the worst design, false rejections go from {worst['normal']:.0%} for normal data to "
    f"{worst['t10']:.0%} for t₁₀ and {worst['t5']:.0%} for t₅. Under t₅, a truly equal volume is "
    f"freed in {typical['volume']:.0%} of the samples on average, a shape in {typical['shape']:.0%} "
    f"and an orientation in {typical['orientation']:.0%}."
)

# %% [markdown]
# The volume suffers most because one random factor stretches a whole row. That makes the two sample variances rise together, which partly cancels in their ratio but adds up in their product. Give each variable a factor of its own, and the shape suffers as much. Beware, then, of chapter 4's bank notes: the one difference found at 5% was in volume, and the more variable group had heavy tails.
#
# ## What to conclude
#
# - For normal data, two variables and 50 rows a group, the $\chi^2$ approximation is good, and a test at 5% keeps its promise to within a point.
# - Before you report an E, use (5.4) to see how large a difference you could have found. Confirm it by simulation.
# - The orientation of a nearly round group is hard to see, and an E there says little. For the crabs' long ellipses a few degrees are enough.
# - Heavy tails break the promise, first for the volume, and more rows don't mend it. [Chapter 8](08_beyond_normality.ipynb) does.
# - A simulation speaks only for its designs. These have two variables and distinct eigenvalues. With few rows to a variable, the test rejects too often even for normal data (exercise 5). So it does with a perfectly round group (chapter 4).
#
# ## Exercises
#
# **1. Derive.** Extend the first $\eta$ of (5.4) to $p$ variables and groups of sizes $n_1$ and $n_2$. A museum has only 20 skulls of a rare species, but any number of a common one. How many skulls *of each* would be worth as much as those 20 and infinitely many of the other?

# %% [markdown] tags=["solution"]
# Now $\log \hat v$ is the mean of $p$ nearly independent terms $\log S_{jj}$, so its variance is $2/(np)$. The variances of the two groups add:
#
# $$\eta = \frac{\log^2(v_2/v_1)}{\frac{2}{p}\big(\frac{1}{n_1} + \frac{1}{n_2}\big)} = \frac p2\, \frac{n_1 n_2}{n_1 + n_2}\, \log^2\frac{v_2}{v_1}.$$
#
# As $n_2$ grows, $n_1 n_2/(n_1 + n_2)$ tends to $n_1 = 20$. Two groups of 40 give the same. The smaller group limits the power, and no effort on the other can more than double $\eta$ from what 20 of each would give.

# %% [markdown]
# **2. Implement** the library's interval for a rate. The usual interval, $f$ plus or minus $z = 1.96$ standard errors, has no width when $f = 0$. The *Wilson interval* instead holds every true rate $\phi$ for which $(f - \phi)^2 \le z^2\, \phi(1 - \phi)/K$. Return its two ends, the lower first.


# %% tags=["starter"]
def wilson(f, K):
    return None


# %% tags=["check"]
book.check(
    [wilson(0, 20), wilson(0.3, 10), wilson(0.05, 1000)],
    [(0, 0.16113), (0.10779, 0.60322), (0.03813, 0.06531)],
    hint="The ends are the roots of a quadratic in φ. They don't lie evenly about f.",
    atol=1e-4,
)


# %% tags=["solution"]
def wilson(f, K):
    c = 1.96**2 / K  # the ends solve (1 + c)φ² − (2f + c)φ + f² = 0
    half_width = np.sqrt(c * f * (1 - f) + c**2 / 4)
    return (f + c / 2 - half_width) / (1 + c), (f + c / 2 + half_width) / (1 + c)


# %% tags=["hidden-test"]
for count, total in [(1, 8), (45, 50)]:
    ends = stats.binomtest(count, total).proportion_ci(method="wilson")
    np.testing.assert_allclose(wilson(count / total, total), ends, atol=1e-4)

# %% [markdown]
# **3. Implement** a planner. Given a ratio of volumes, return the fewest rows in each group with which our forecast for the closed test, at the given `level`, reaches the `wanted` power.


# %% tags=["starter"]
def rows_needed(ratio, wanted, level):
    return None


# %% tags=["check"]
book.check(
    [rows_needed(1.5, 0.8, 0.05), rows_needed(2, 0.9, 0.01)],
    [133, 81],
    hint="Which hurdle is the highest? Count whole rows of one group, and pass the level on.",
)


# %% tags=["solution"]
def rows_needed(ratio, wanted, level):
    n = 3  # fewer rows give a singular matrix
    while power(n / 2 * np.log(ratio) ** 2, 3, level) < wanted:
        n += 1
    return n


# %% tags=["hidden-test"]
assert rows_needed(0.6, 0.5, 0.1) == 33
assert rows_needed(1.25, 0.95, 0.05) == 690

# %% [markdown]
# **4. Investigate.** You expect the second group's matrix to be 1.5 times the first's, `covariance()`. By simulation, how many rows of each give an 80% chance of selecting exactly VEE? Allow for your Monte Carlo error. Why does the planner ask for too few? Would any number do at $\alpha = 0.3$?

# %% tags=["solution"]
planned = rows_needed(1.5, 0.8, alpha)
tried = [round(factor * planned) for factor in (1, 1.1, 1.25, 1.5)]
pair = [covariance(), covariance(volume=1.5)]
plan = pd.DataFrame({n: simulate(pair, n).table.loc["VEE"] for n in tried}).T
plan["verdict"] = np.select([plan.high < 0.8, plan.low > 0.8], ["too few", "enough"], "can't tell")
show(plan.rename_axis("rows in each group"))
say(
    f"The planner says {planned}, but it asks only that EEE be rejected. To select VEE, the test must "
    "also pin the difference on the volume, and make no false rejection. So the rate tends to about "
    "1 − α, not to 1, and at α = 0.3 no number of rows is enough."
)

# %% [markdown]
# **5. Investigate.** Let two normal groups both have the covariance matrix $\operatorname{diag}(8, 4, 2, 1)$. How do false rejections change from 100 rows a group down to 10? Look at EEE's local test as well. Why do the two rates differ?

# %% tags=["solution"]
rows = {}
for n in (100, 25, 10):
    rates = simulate([np.diag([8, 4, 2, 1])] * 2, n, count=min(replications, 300))
    rate, low, high = rates.table.loc["EEE"]
    rows[n] = 1 - rate, 1 - high, 1 - low, rates.local.loc["EEE", "rate"]
columns = ["false rejections", "low", "high", "EEE's local test"]
show(pd.DataFrame(rows, columns).T.rename_axis("rows in each group"))
say(
    "The ratios are too large in small groups, as in Figure 5.7. The closed test errs no more often "
    "than EEE's local test, since rejecting EEE is only the first of four hurdles for any feature. "
    "In long runs at 5%, that slack hides the fault with 25 rows, but not with 10."
)

# %% [markdown]
# ## Checking the paper
#
# Tables 10 and 11 of Greselin and Punzo (2013) give the selection rates behind Figures 5.5 and 5.8, for normal and for $t_{10}$ data, from 1,000 samples of each design. The paper prints none for $t_5$. Its Figure 8 checks the ratio of EVV against $\chi^2$, as our Figure 5.7 does.
#
# Both sides carry Monte Carlo error, so we compare each pair of counts by Fisher's exact test, corrected for the 288 cells. That finds gross errors, not a point or two.

# %%
compare("greselin_punzo/table_10", normal, replications=replications, applies=alpha == 0.05)

# %%
compare("greselin_punzo/table_11", t10, replications=replications, applies=alpha == 0.05)

# %% [markdown]
# At the paper's $\alpha = 0.05$, we differ in six rows of Table 11, those for $N = 200$ and $v = 3$. They can be doubted without any simulation. More data should make a tripled volume *easier* to see, yet the printed rate of finding nothing rises to a tenth.

# %% tags=["folded"]
tripled = {}
for source, table in {"printed": printed("greselin_punzo/table_11"), "ours": t10}.items():
    for N in (100, 200):
        column = table["EEE"].filter(like=f"N={N} v=3")
        tripled[f"{source}, N = {N}"] = column.rename(lambda label: label.split(" ", 1)[1])
show(
    pd.DataFrame(tripled),
    f"Table 5.3. How often EEE is selected although the volume is tripled (ours at α = {alpha}).",
)

# %% [markdown]
# ## References
#
# - Greselin, F. and Punzo, A. (2013). Closed likelihood ratio testing procedures to assess similarity of covariance matrices. *The American Statistician* 67, 117–128.
