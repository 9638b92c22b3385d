# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 5. How well does the closed test work?
#
# In [chapter 4](04_closed_test.ipynb) the closed test found that male and female crabs differ in orientation, and it found no difference in their volume. It had 50 crabs of each sex. Would it have said the same of another 50, or of only eight? **How many observations does it take to find a difference, and how often does the test report one that does not exist?**
#
# Real data cannot answer these questions, because we never know the truth about them. So Greselin and Punzo (2013) end their paper with a *simulation study*: they choose the populations themselves, draw many samples, and count how often the test is right. We shall repeat their study, and add the theory that explains its results. By the end of the chapter you will be able to
#
# - run a simulation study, and say how precise its results are;
# - predict the power of the test from the noncentral $\chi^2$ distribution;
# - check an asymptotic null distribution with a quantile–quantile plot, and say when it fails;
# - choose the sample size for a study of your own, and avoid the trap of post hoc power.

# %%
import ast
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
replications = 1000  # simulated samples for each design; the null distributions take more
alpha = 0.05  # the significance level of the closed test
seed = 0
n_jobs = 1  # worker processes; the results don't depend on it
covariances = None  # your own design: a list with one matrix for each group, or None for an example
sizes = [20, 60]  # your own design: the number of observations in each group
distribution = "normal"  # your own design: normal, or t5, t10 and so on

# %% [markdown]
# The text interprets the results for these default values. If you change them, the tables, the figures and the computed sentences will follow. The last three parameters affect only the section "Simulate your own design".
#
# To see the problem, let us pretend that only eight crabs of each sex had been caught. We draw four such samples from the real data, and test each of them.

# %%
blue = cb.datasets.load("crabs").query("species == 'blue'")
blue = blue.rename(columns={"CL": "length", "RW": "rear width"})
measurements = ["length", "rear width"]
rng = np.random.default_rng(seed)
catches = []
for _ in range(4):
    caught = blue.groupby("sex", sort=False).sample(8, random_state=rng)
    catches.append(cb.Groups.from_frame(caught, by="sex", columns=measurements))

# %%
_, panels = plt.subplots(2, 2, figsize=(9.5, 4.1), sharex=True, sharey=True)
for ax, catch in zip(panels.flat, catches):
    cb.plots.ellipses(catch, unit="mm", legend=catch is catches[0], ax=ax)
    for points in ax.collections:
        points.set(sizes=[30], alpha=1, linewidth=0)
    ax.set(title=f"selected model: {cb.closed_test(catch, alpha=alpha).selected}")
    ax.label_outer()
figure(
    "Figure 5.1. Four random samples of 8 crabs of each sex, with their 95% concentration ellipses. "
    "The ellipses change from sample to sample, so the selected model is a random variable too."
)

# %% [markdown]
# The four samples lead to three different models. A selected model can be wrong in two ways. It may have a V for a feature that is really equal, which is a Type I error, and the closed test is built to keep the probability of that at or below the *nominal level* $\alpha$. Or it may have an E for a feature that really differs, which is a *Type II error*. The test gives no guarantee about those. The probability of avoiding a Type II error, and so of detecting the difference, is the *power*.
#
# ## A Monte Carlo study
#
# ### The design
#
# The *design* of a simulation study specifies the populations and the sample sizes. Greselin and Punzo take two groups of $n$ observations each, $N = 2n$ in all, and two variables. Each feature of a covariance matrix is then a single number: the volume $v$, a shape parameter $\delta$ between 0 and 1, and the angle $\theta$ of the first axis. With $Q(\theta)$ for the rotation by $\theta$, the decomposition (4.1) becomes
#
# $$\Sigma = v\, Q(\theta) \operatorname{diag}(1/\delta,\ \delta)\, Q(\theta)'. \tag{5.1}$$
#
# The ellipse is $1/\delta$ times as long as it is wide, so $1/\delta$ is what chapter 4 called the elongation. The first group always has $v = 1$, $\delta = 0.7$ and $\theta = 0$. Keep in mind that this is a fairly round ellipse. The crabs, by comparison, have $\delta = 0.06$.

# %%
covariance = cb.simulate.bivariate_covariance  # equation (5.1); its defaults are the first group

# %%
alternatives = {
    "volume v = 2": covariance(volume=2),
    "shape δ = 0.3": covariance(delta=0.3),
    "orientation θ = 45°": covariance(angle=np.pi / 4),
}
_, panels = plt.subplots(1, 3, figsize=(8.5, 2.6), sharey=True)
for ax, (title, matrix) in zip(panels, alternatives.items()):
    pair = cb.Groups.from_covariances([covariance(), matrix], [50, 50])
    cb.plots.ellipses(pair, legend=False, ax=ax)
    ax.set(title=title, xlim=(-5, 5), ylim=(-3.5, 3.5))
    ax.label_outer()
figure(
    "Figure 5.2. The first group (blue), and three second groups (orange) that each differ from it "
    "in one feature. Before you read on, guess which difference is the hardest to detect with 50 "
    "observations in each group."
)

# %% [markdown]
# ### Draw, test and count
#
# A *Monte Carlo* study estimates a probability by a relative frequency. We draw a sample from the design, run the test, and repeat. Each repetition is called a *replication*.
#
# Let us do this by hand for one local test, that of equal volume (EVV), when the second group's volume is really twice the first's. Chapter 4 showed that EVV gives both groups the mean of their sample volumes, so its statistic (4.7) takes only a few lines.


# %%
def lr_equal_volume(first, second):
    """Return the likelihood ratio statistic of EVV, for two samples of the same size."""
    n, p = first.shape
    volumes = np.array([np.linalg.det(np.cov(x.T)) ** (1 / p) for x in (first, second)])
    return n * p * np.sum(np.log(volumes.mean() / volumes))


truth = [covariance(), covariance(volume=2)]
critical = stats.chi2.isf(alpha, df=1)
rejections = 0
for _ in range(1000):
    first = rng.multivariate_normal([0, 0], truth[0], size=50)
    second = rng.multivariate_normal([0, 0], truth[1], size=50)
    if lr_equal_volume(first, second) > critical:
        rejections += 1
print(f"Equal volume was rejected in {rejections} of 1000 samples.")

# %% [markdown]
# Another seed would give another count, so a simulated rate is an estimate like any other, and needs a standard error. The replications are independent, which makes the count binomial. A rate $f$ from $K$ replications therefore has the *Monte Carlo standard error*
#
# $$\sqrt{f(1 - f)/K}. \tag{5.2}$$
#
# With $K = 1000$, this is 0.007 for a rate near 0.05, and 0.016 for a rate near one half. Because of the square root, one more correct digit costs a hundred times as many replications.
#
# The library's `closed_test_rates` runs the whole closed test in such a loop, and gives each rate a 95% confidence interval. The result's attribute `table` says how often each model is selected. The attribute `local` says how often each is rejected by its own local test, which for EVV is the rate that we have just estimated.

# %%
doubled = cb.simulate.closed_test_rates(truth, [50, 50], replications=1000, alpha=alpha, rng=rng)
show(
    doubled.table.T.round(3),
    "Table 5.1. How often each model is selected in 1,000 samples for which VEE is true, with the "
    "limits of 95% confidence intervals.",
)
say(
    f"The local test of volume rejects in {doubled.local.rate['EVV']:.1%} of these samples, but the "
    f"closed test selects the true model in only {doubled.table.rate['VEE']:.1%}."
)

# %% [markdown]
# Most of the remaining samples lead to EEE, so the closed test often misses a difference that its own local test has found. A simulation can show us this, but it cannot tell us why, nor what would happen with another sample size. For that we need some theory.
#
# ## Predicting the power
#
# Our aim is a formula for the power, and we shall reach it in three steps. First we find how precisely a sample estimates each feature. Then we express the true difference in standard errors, which gives the power of a local test. Finally we account for the other tests that the closure requires.
#
# ### How precisely is each feature estimated?
#
# Take one group, and use its true principal axes as coordinates. Its covariance matrix is then diagonal, with the variances $\lambda_1 = v/\delta$ and $\lambda_2 = v\delta$. For normal data the sample matrix $S$ follows a Wishart distribution. In large samples its three entries are approximately normal and independent, with
#
# $$\operatorname{Var} S_{jj} \approx \frac{2\lambda_j^2}{n}, \qquad \operatorname{Var} S_{12} \approx \frac{\lambda_1\lambda_2}{n}.$$
#
# The features are functions of these entries, so we use the *delta method*: near the true value a smooth function is almost linear, and it multiplies a small variance by the square of its derivative. For example, the logarithm has the derivative $1/\lambda_j$, so $\log S_{jj}$ has the variance $2/n$, whatever $\lambda_j$ is.
#
# **Volume and shape.** To first order, the small entry $S_{12}$ does not affect the eigenvalues of $S$, which are therefore $S_{11}$ and $S_{22}$. Then $\log \hat v$ is half the sum of their logarithms, and $\log \hat\delta$ is half the difference. Each has the variance $\frac14(\frac2n + \frac2n) = 1/n$, and the two are uncorrelated.
#
# **Orientation.** What $S_{12}$ does is to rotate the axes. The first axis of a $2 \times 2$ matrix satisfies $\tan 2\hat\theta = 2S_{12}/(S_{11} - S_{22})$, so for small angles $\hat\theta \approx S_{12}/(\lambda_1 - \lambda_2)$, in radians. Its variance is $\lambda_1\lambda_2/n$ divided by $(\lambda_1 - \lambda_2)^2$, in which the volume cancels.
#
# We have found the *asymptotic variances* of the three estimates:
#
# $$\operatorname{Var} \log \hat v \approx \frac1n, \qquad \operatorname{Var} \log\hat\delta \approx \frac1n, \qquad \operatorname{Var} \hat\theta \approx \frac{1}{n\,(1/\delta - \delta)^2}. \tag{5.3}$$
#
# Only the last depends on the population. It grows without bound as $\delta \to 1$, because a circle has no direction to estimate. With 50 observations, the standard error of the angle is 11° in the paper's design, but only half a degree for the crabs.
#
# ### The power of a local test
#
# Each elementary hypothesis says that one of these parameters is the same in both groups. Let $Z$ be the difference between its two estimates, divided by the standard error of that difference. In large samples the likelihood ratio statistic is close to $Z^2$, which is called the *Wald statistic*.
#
# If the hypothesis is true, then $Z$ is standard normal, and $Z^2$ is $\chi^2_1$, in agreement with Wilks' theorem. If the groups differ a little, $Z$ is still approximately normal with variance 1, but its mean is no longer zero. Write $\eta$ for the square of that mean. The groups are independent, so a difference has twice the variance in (5.3), and for the three features we get
#
# $$\eta = \frac n2 \log^2\frac{v_2}{v_1}, \qquad \eta = \frac n2 \log^2\frac{\delta_2}{\delta_1}, \qquad \eta = \frac n2\, (1/\delta - \delta)^2\, (\theta_2 - \theta_1)^2. \tag{5.4}$$
#
# The distribution of $Z^2$ is called the *noncentral $\chi^2$ distribution* on one degree of freedom, and $\eta$ is its *noncentrality parameter*. Notice that $\eta$ is the sample size times a squared *effect size*, a measure of how much the populations differ. To detect half the effect with the same power, we need four times as many observations.
#
# In our example the volume is doubled and $n = 50$, so $\eta = 25 \log^2 2 = 12.0$. Then $Z$ has the mean $\sqrt{12} = 3.5$, and exceeds 1.96, its critical value at the 5% level, with probability 0.93. That is what the simulation found.
#
# ### The power of the closed test
#
# To declare that the volumes differ, the closed test must also reject the three intersection hypotheses EEV, EVE and EEE. The statistic of EEE is approximately the sum of the $Z^2$ of all three features, which are independent in large samples. Such a sum is again noncentral $\chi^2$: the degrees of freedom add up, and so do the noncentralities. Since the shapes and the orientations are equal, their terms add nothing to the noncentrality, but each adds a degree of freedom. So the test of EEE has the same $\eta$ and a higher critical value, and therefore less power.


# %%
def power(eta, df, level=alpha):
    """Return the probability that a noncentral χ² statistic exceeds its critical value."""
    return stats.ncx2.sf(stats.chi2.isf(level, df), df, eta)


# %%
x, eta = np.linspace(0.05, 35, 700), 25 * np.log(2) ** 2
_, panels = plt.subplots(1, 2, figsize=(9, 2.9), sharey=True)
for ax, model, df in zip(panels, ["EVV", "EEE"], [1, 3]):
    critical, density = stats.chi2.isf(alpha, df), stats.ncx2.pdf(x, df, eta)
    ax.plot(x, stats.chi2.pdf(x, df), "--", color="0.4", label="null distribution: η = 0")
    ax.plot(x, density, label="volume doubled: η = 12")
    ax.fill_between(x, density, where=x > critical, alpha=0.3)
    ax.axvline(critical, color="black", linestyle=":")
    powers = f"power {power(eta, df):.0%}, simulated {doubled.local.rate[model]:.0%}"
    ax.set(title=f"{model}, {df} df: {powers}", xlabel="LR", ylim=(0, 0.25))
panels[0].set_ylabel("density")
panels[0].legend()
figure(
    "Figure 5.3. The power is the shaded area beyond the critical value (dotted). With three "
    "degrees of freedom (df) the critical value is higher, and the power is lower. The simulated "
    "rates come from the 1,000 samples of Table 5.1."
)

# %% [markdown]
# For a small difference in one feature, EEE has the most degrees of freedom of the four hypotheses that must be rejected, and is the hardest to reject. We shall therefore use its power, `power(eta, 3)`, as our prediction for the closed test.
#
# ### Power curves
#
# A *power curve* shows the power as a function of the effect size. To check our prediction, we let each feature in turn differ more and more, with 50 observations in each group, and count the samples in which the closed test declares that feature different. We try the rotation twice, once for the paper's round ellipses and once for longer ones.

# %%
elementary = {"volume": "EVV", "shape": "VEV", "orientation": "VVE"}


def simulate(matrices, n, count=replications, **options):
    """Simulate the closed test for two groups of n observations."""
    return cb.simulate.closed_test_rates(
        matrices, [n, n], replications=count, alpha=alpha, rng=rng, n_jobs=n_jobs, **options
    )


def declared_different(selection_rates, feature):
    """Add up the rates of the models that have a V for this feature."""
    position = list(elementary).index(feature)
    return sum(rate for model, rate in selection_rates.items() if model[position] == "V")


def rotated(delta, degrees):
    """Return two matrices that differ only by a rotation, and their η in (5.4) for n = 50."""
    theta = np.radians(degrees)
    eta = 50 / 2 * (1 / delta - delta) ** 2 * theta**2
    return [covariance(1, delta), covariance(1, delta, theta)], eta


# %% tags=["folded"]
effects = {}
for feature in ["volume", "shape"]:
    for ratio in np.linspace(1, 2.5, 6):
        second = covariance(volume=ratio) if feature == "volume" else covariance(delta=0.7 / ratio)
        effects[feature, ratio] = [covariance(), second], 25 * np.log(ratio) ** 2
for delta, largest in [(0.7, 90), (0.3, 20)]:
    for degrees in np.linspace(0, largest, 6):
        effects[f"orientation, δ = {delta}", degrees] = rotated(delta, degrees)

curves, omnibus_power = {}, {}
for (name, effect), (matrices, eta) in effects.items():
    feature = name.split(",")[0]
    rates = simulate(matrices, 50)
    curves[name, effect] = {
        "closed": declared_different(rates.table["rate"], feature),
        "local": rates.local.rate[elementary[feature]],
        "closed, formula": power(eta, 3),
        "local, formula": power(eta, 1),
    }
    omnibus_power[name, effect] = rates.local.rate["EEE"]
curves, omnibus_power = pd.DataFrame(curves).T, pd.Series(omnibus_power)
book.keep("power_curves", curves)

# %%
labels = ["ratio of volumes", "ratio of elongations", "rotation (degrees)", "rotation (degrees)"]
styles = {"local": ("elementary test", "0.55", "^"), "closed": ("closed test", "C0", "o")}
fig, panels = plt.subplots(1, 4, figsize=(9.5, 3.5), sharey=True)
for ax, title, label in zip(panels, curves.index.unique(0), labels):
    curve = curves.xs(title)
    for test, (name, colour, marker) in styles.items():
        margin = 1.96 * np.sqrt(np.abs(curve[test] * (1 - curve[test])) / replications)
        style = {"color": colour, "marker": marker, "label": f"{name}, simulated"}
        ax.errorbar(curve.index, 100 * curve[test], 100 * margin, **style)
        ax.plot(100 * curve[f"{test}, formula"], ":", color=colour, label=f"{name}, predicted")
    ax.set(title=title, xlabel=label, ylim=(0, 104))
omnibus = 100 * omnibus_power["orientation, δ = 0.7"]
panels[2].plot(omnibus, "--", color="C1", label="test of equal matrices (EEE), simulated")
panels[0].set_ylabel("power (%)")
fig.legend(*panels[2].get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure(
    f"Figure 5.4. Power with 50 observations in each group, from {replications:,} samples for each "
    "point, with 95% confidence intervals. The predictions use (5.4). Compare the horizontal scales "
    "of the last two panels: a slight rotation of a long ellipse is easier to detect than a right "
    "angle between round ones."
)

# %% [markdown]
# In every panel the closed test (blue) has less power than the local test of the elementary hypothesis (grey). This is the price of controlling the familywise error rate. If you know *before* seeing the data that only the volume matters, you may use its local test alone, and need not pay it.
#
# For volume, for shape and for the rotation of long ellipses, our prediction (dotted blue) is reasonably good. It is too optimistic by up to about ten percentage points, partly because EEE is only one of four hypotheses that must all be rejected.
#
# For the rotation of round ellipses, in the third panel, the prediction fails. As the angle grows, the test of EEE (orange) rejects ever more often, so the data do show that the matrices differ. But the power to attribute the difference to the *orientation* levels off below one half. This also answers the question of Figure 5.2. The doubled volume and the longer shape are usually detected, whereas the rotation by 45° is usually missed.
#
# ### Large differences
#
# We derived (5.4) for small differences, and a right angle is not small. To generalise it, notice that $\eta$ is the value that $Z^2$ would take if the estimates had no sampling error. This suggests a rule for any model: **the noncentrality is approximately the statistic that we would get if the sample matrices were exactly the population matrices.** We can compute it by running the test on the population matrices themselves.

# %%
noncentralities = {}
for delta, degrees in [(0.7, 18), (0.7, 45), (0.7, 90), (0.057, 6.4)]:
    matrices, eta = rotated(delta, degrees)
    lr = cb.closed_test(cb.Groups.from_covariances(matrices, [50, 50], ddof=0)).table["lr"]
    design = f"δ = {delta}, θ = {degrees}°"
    noncentralities[design] = {"by (5.4)": eta, **lr[["EEE", "VEE", "EVE", "VVE"]]}
show(
    pd.DataFrame(noncentralities).T,
    "Table 5.2. The noncentrality for a rotation, in the four tests that must reject before the "
    "orientations are declared different.",
)

# %% [markdown]
# At 18° all five numbers nearly agree. But from 45° to 90° the noncentrality of EEE almost doubles, while those of EVE and VVE do not grow at all. These two models can keep the axes of one group and fit a *circle* to the other, as in Figure 4.4. Under VVE the circle's variance is the mean of that group's two eigenvalues, $1/\delta$ and $\delta$, while the group's own volume is 1. By (4.7) the statistic is therefore $2n \log\frac{1/\delta + \delta}{2} = 6.2$, however large the rotation is. A group that is nearly round is described quite well by a circle, so there is little evidence against a common orientation.
#
# The last row has the crabs' long ellipses, and the angle between their sexes. For such ellipses even 6.4° is a large difference, so that (5.4) gives 95 where the general rule gives 67. A noncentrality of 67 means that hardly any sample would miss a rotation of that size.
#
# ### The trap of post hoc power
#
# You may have noticed that 67 is also the statistic that chapter 4 observed for the crabs. It is tempting to see this as a confirmation, but it confirms nothing. We took $\delta$ and $\theta$ from the crabs' own sample matrices, so we simply got their statistic back.
#
# The same circular argument often appears in published work. Chapter 4 found no difference in the crabs' volumes, although the sample volumes have a ratio of 1.43. Was the sample too small? One might try to find out by computing the power for a true ratio of 1.43. A power that is computed from the observed effect is called *post hoc power*, or *observed power*.
#
# To see why it is useless, apply our general rule. If the populations equal the samples, the noncentrality is the observed statistic. But the p-value is a function of that statistic too. So the post hoc power of a test is just its p-value on another scale (Hoenig and Heisey 2001).

# %%
pvalues = np.array([0.5, 0.2, 0.07, 0.05, 0.01, 0.001])
observed_statistics = stats.chi2.isf(pvalues, df=1)
post_hoc = pd.DataFrame({"post hoc power": power(observed_statistics, df=1)}, pvalues)
show(
    post_hoc.rename_axis("p-value").T,
    f"Table 5.3. The post hoc power of any test on one degree of freedom, at alpha = {alpha:g}.",
)

# %% [markdown]
# A result that just reaches significance has a post hoc power of about one half, and every nonsignificant result has less. That is so for ten observations and for ten thousand. A low post hoc power therefore cannot tell us whether the sample was too small.
#
# A power is informative only for an effect that was chosen *without* looking at the observed one, such as the smallest difference that would matter to a biologist. Suppose that this is a doubling of the volume. We simulate the whole closed test for that ratio and for the observed one, in groups with the crabs' shape and rotation.

# %%
male, female = rotated(0.057, 6.4)[0]
crab_power = {}
for ratio in [1.43, 2]:
    rates = simulate([ratio * male, female], 50)
    crab_power[ratio] = declared_different(rates.table["rate"], "volume")
say(
    f"In {replications:,} samples of 50 crabs of each sex, the closed test detects a volume ratio of "
    f"2 in {crab_power[2]:.0%}. For the observed ratio of 1.43, the post hoc power is "
    f"{crab_power[1.43]:.0%}."
)

# %% [markdown]
# The first number tells us something about the design: it would usually have detected a doubling. But once the data are in, a confidence interval for the ratio is more useful than either number, since it shows directly which ratios remain plausible. [Chapter 10](10_how_much.ipynb) constructs one.
#
# ## The paper's study
#
# So far only one feature has differed at a time. Greselin and Punzo give the second group every combination of three volumes, two shapes and three angles, with $N = 100$ and with $N = 200$. This *factorial design* has 36 combinations, and each of the eight models is true in some of them.
#
# The paper tabulates how often each model is selected. To take in those 288 rates at a glance, we sort the outcomes into three kinds. The test may select the true model, it may make a Type I error, or it may make only Type II errors.

# %%
designs, true_models = {}, {}
for N, v, delta, degrees in itertools.product([100, 200], [1, 2, 3], [0.7, 0.3], [0, 45, 90]):
    label = f"N={N} v={v} δ={delta} θ={degrees}°"
    designs[label] = [covariance(), covariance(v, delta, np.radians(degrees))], N // 2
    true_models[label] = "".join(np.where([v == 1, delta == 0.7, degrees == 0], "E", "V"))


def study(family):
    """Return each model's selection rate in every design, for one family of distributions."""
    rates = {label: simulate(*designs[label], distribution=family) for label in designs}
    return pd.DataFrame({label: rates[label].table["rate"] for label in designs}).T


def outcome(selected, true_model):
    if any(chosen == "V" and true == "E" for chosen, true in zip(selected, true_model)):
        return "Type I error"
    return "true model" if selected == true_model else "Type II error only"


normal = study("normal")
book.keep("normal_selections", normal)


# %% tags=["folded"]
def outcome_rates(selections):
    """Add up the selection rates of each design by the kind of outcome."""
    totals = {}
    for label, rates in selections.iterrows():
        kinds = [outcome(model, true_models[label]) for model in rates.index]
        totals[label] = rates.groupby(kinds).sum()
    return pd.DataFrame(totals).T.fillna(0)


normal_outcomes = outcome_rates(normal)

# %%
colours = {"Type I error": "C1", "true model": "#9CC7E0", "Type II error only": "0.9"}
fig, panels = plt.subplots(1, 2, figsize=(9, 5.2), sharey=True)
for ax, total in zip(panels, [100, 200]):
    percentages = 100 * normal_outcomes.filter(like=f"N={total}", axis=0)
    names = [f"{label.split(' ', 1)[1]}   {true_models[label]}" for label in percentages.index]
    start = np.zeros(len(percentages))
    for kind, colour in colours.items():
        ax.barh(names, percentages[kind], left=start, color=colour, label=kind)
        start = start + percentages[kind].to_numpy()
    ax.axvline(100 * alpha, color="black", linewidth=1)
    ax.set(title=f"N = {total}", xlabel="samples (%)", xlim=(0, 100), ylim=(17.6, -0.6))
panels[0].set_ylabel("the second group, and the true model")
fig.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure(
    f"Figure 5.5. The outcomes in {replications:,} normal samples of each design. The Type I errors "
    "(orange) should end at or before the black line, which marks α. The Type II errors (grey) "
    "become rarer when N is doubled."
)
say(
    f"The highest familywise error rate is {normal_outcomes['Type I error'].max():.1%}. A rate near "
    f"α has a Monte Carlo standard error of {np.sqrt(alpha * (1 - alpha) / replications):.1%}, and "
    "the highest of so many can exceed its true value by two standard errors through chance alone."
)

# %% [markdown]
# For normal data, then, the familywise error rate is close to the nominal level or below it. A test whose error rate is below its nominal level is called *conservative*, and one whose rate is above it *liberal*. Where VVV is true there is no orange at all, since no feature is equal and no Type I error is possible.
#
# The usual mistake is a Type II error. The longest grey bars belong to designs with a rotation, as our analysis of round groups led us to expect. They shrink when the sample is doubled. By (5.4) the noncentrality grows in proportion to $n$, so the power for any fixed difference tends to 1, and a test with this property is called *consistent*.
#
# ## When does the χ² approximation fail?
#
# ### Quantile–quantile plots
#
# The proof (4.4) of the error rate needs one thing, that the local test of the true model has its nominal level. That in turn depends on the statistic's null distribution being close to $\chi^2$. Wilks' theorem promises this only in the limit, so let us check it for samples of realistic size.
#
# We make a model true, simulate its statistic $K$ times, and sort the values. If they follow the $\chi^2$ distribution, the $i$-th smallest should lie near its quantile at the probability $(i - \frac12)/K$. A *quantile–quantile plot*, or QQ plot, draws the one against the other. Its advantage over a histogram is that it spreads out the upper tail, where a test is decided. Points above the diagonal mean that the statistic tends to be too large, so that the test is liberal.
#
# As in the paper, a feature that a model lets differ is given the value $v = 3$, $\delta = 0.3$ or $\theta = 90^\circ$ in the second group.

# %%
null_replications = 5 * replications  # the tail of a distribution needs more than a rate does


def null_statistics(model, N, family="normal"):
    """Simulate a model's likelihood ratio statistic when that model is true."""
    differs = [letter == "V" for letter in model]
    second = covariance(*np.where(differs, [3, 0.3, np.pi / 2], [1, 0.7, 0]))
    options = {"replications": null_replications, "rng": rng, "n_jobs": n_jobs}
    statistics = cb.simulate.null_distribution(
        [covariance(), second], [N // 2, N // 2], distribution=family, **options
    )
    return statistics[model].to_numpy()


def qq_plot(ax, statistics, df, name, **style):
    """Draw a QQ plot against χ², and return a label that gives the Type I error rate."""
    probabilities = (np.arange(1, len(statistics) + 1) - 0.5) / len(statistics)
    shown = probabilities < 0.998  # the few largest values vary too much to be informative
    quantiles = stats.chi2.ppf(probabilities[shown], df)
    critical = stats.chi2.isf(alpha, df)
    label = f"{name}: rejects {np.mean(statistics > critical):.1%}"
    ax.plot(quantiles, np.sort(statistics)[shown], linewidth=3, label=label, **style)
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8, zorder=3)
    ax.axvline(critical, color="0.6", linewidth=1, linestyle=":")
    ax.set(xlabel="χ² quantile", ylabel="simulated LR")
    return label


nulls = {model: null_statistics(model, 100) for model in ["EEE", *elementary.values()]}

# %%
_, panels = plt.subplots(1, 4, figsize=(9, 2.7), sharey=True)
for ax, model in zip(panels, nulls):
    title = qq_plot(ax, nulls[model], model.count("E"), model, alpha=0.6)
    ax.set(title=title, xlim=(0, 17), ylim=(0, 17), xticks=[0, 5, 10, 15], yticks=[0, 5, 10, 15])
    ax.label_outer()
figure(
    f"Figure 5.6. The null distributions of four statistics, each from {null_replications:,} normal "
    "samples with N = 100. They stay close to the diagonal well beyond the critical value (dotted)."
)

# %% [markdown]
# The approximation is good here, which is also the paper's conclusion. But Wilks' theorem has three conditions that matter in practice: the samples must be large, the assumed distribution, here the normal, must be the true one, and the true parameters must not lie on a boundary of the model. We shall violate each in turn.
#
# ### Small samples and heavy tails
#
# For heavy tails the paper uses the *multivariate t distribution* on $\nu$ degrees of freedom. An observation from $t_\nu$ is a normal observation divided by an independent random factor, $\sqrt{\chi^2_\nu/\nu}$, the same factor for all its variables. The contours of the density remain ellipses, but extreme observations become more common as $\nu$ falls. The matrix $\Sigma$ of the normal observation is now called the *scale matrix*. The covariance matrix is $\nu/(\nu - 2)$ times as large in both groups, so the true model does not change.

# %%
small_samples = {}
for N in [12, 100, 200]:
    small_samples[f"N = {N}"] = nulls["EVV"] if N == 100 else null_statistics("EVV", N)
heavy_tails = {f"$t_{{{df}}}$": null_statistics("EVV", 200, f"t{df}") for df in [5, 10]}

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.5))
for ax, cases in [(left, small_samples), (right, heavy_tails)]:
    for (case, values), colour, style in zip(cases.items(), ["C1", "C2", "C0"], ["--", "-.", "-"]):
        qq_plot(ax, values, 1, case, color=colour, linestyle=style, alpha=0.7)
    ax.legend(loc="upper left", frameon=True, framealpha=1, edgecolor="white")
left.set(title="normal data of three sample sizes", xlim=(0, 10), ylim=(0, 18))
right.set(title="heavy tails, N = 200", xlim=(0, 10), ylim=(0, 40))
figure(
    f"Figure 5.7. The null distribution of the test of equal volume, from {null_replications:,} "
    "samples for each curve. Small samples and heavy tails both lift it above the black line of "
    "equality. The two vertical scales differ."
)

# %% [markdown]
# The curves are still roughly straight, although that of $t_5$ bends upward. So the statistic is approximately a *multiple* of a $\chi^2$ variable, and the slope is that multiple. Recall that the statistic is close to $Z^2$, a squared difference divided by the variance that (5.3) assigns to it. A slope above 1 means that the true sampling variance is larger than that.
#
# The two panels look alike, but their causes differ in an important way. In small normal samples, (5.3) understates the variance because it is only an asymptotic formula, and the error disappears as $n$ grows. With heavy tails the formula itself is wrong. The variance of a sample variance depends on the fourth moment, or *kurtosis*, of the data, so that of $\log S_{jj}$ exceeds $2/n$. In addition, $S_{11}$ and $S_{22}$ are correlated. Neither effect fades in large samples. [Chapter 8](08_beyond_normality.ipynb) derives their combined size: for the volume under $t_{10}$ the slope tends to $5/3$, so that a test at the 5% level rejects in 13% of samples.
#
# ### Heavy tails and the closed test
#
# How much of this carries over to the whole procedure? Following the paper, we repeat all 36 designs with $t_{10}$ and with $t_5$ data, and count how often a feature that is really equal is declared different.

# %% tags=["folded"]
t10, t5 = study("t10"), study("t5")
error_rates = {}
for family, selections in {"normal": normal, "t10": t10, "t5": t5}.items():
    for label, familywise in outcome_rates(selections)["Type I error"].items():
        by_feature = {}
        for feature, letter in zip(elementary, true_models[label]):
            if letter == "E":
                by_feature[feature] = declared_different(selections.loc[label], feature)
        if by_feature:
            error_rates[family, label] = {"any feature": familywise, **by_feature}
error_rates = pd.DataFrame(error_rates).T
book.keep("false_rejections", error_rates)

# %%
fig, panels = plt.subplots(1, 4, figsize=(9.5, 3.5), sharey=True)
for ax, column in zip(panels, ["any feature", *elementary]):
    for position, family in enumerate(["normal", "t10", "t5"]):
        for total, shift, marker, colour in [(100, -0.15, "o", "C0"), (200, 0.15, "^", "C1")]:
            percentages = 100 * error_rates.xs(family)[column].filter(like=f"N={total}").dropna()
            x = np.full(len(percentages), position + shift)
            ax.plot(x, percentages, marker, color=colour, mfc="none", ms=5, label=f"N = {total}")
    ax.axhspan(0, 100 * alpha, color="0.88", zorder=0)
    ax.set(title=column, xticks=[0, 1, 2], xticklabels=["normal", "$t_{10}$", "$t_5$"])
    ax.set(xlabel="distribution", xlim=(-0.5, 2.5))
panels[0].set(ylabel="Type I error rate (%)", ylim=(0, None))
fig.legend(handles=panels[0].lines[:2], loc="outside lower center", ncols=2)
figure(
    f"Figure 5.8. Each point is one design, with {replications:,} samples. A valid test would stay "
    "in the grey band below α, apart from Monte Carlo error. With heavy tails the error rate is too "
    "high, most of all for the volume, and doubling the sample does not lower it."
)

# %% tags=["folded"]
highest = error_rates["any feature"].groupby(level=0).max()
average = error_rates.xs("t5").mean()
say(
    f"The highest familywise error rate is {highest['normal']:.0%} for normal data, "
    f"{highest['t10']:.0%} for t₁₀ and {highest['t5']:.0%} for t₅. Averaged over the designs with "
    f"t₅ data, the Type I error rate is {average['volume']:.0%} for volume, {average['shape']:.0%} "
    f"for shape and {average['orientation']:.0%} for orientation."
)

# %% [markdown]
# The closed test is not *robust* to heavy tails: its familywise error rate exceeds $\alpha$, and does so however large the samples are.
#
# The volume suffers most because one random factor multiplies all the variables of an observation. An extreme observation therefore tends to raise both sample variances together. These errors partly cancel in their ratio, which determines the shape, but they reinforce each other in their product, which determines the volume. If each variable had a random factor of its own, the shape would suffer just as much.
#
# This should make us doubt the result for the bank notes in chapter 4. The one difference that was found there was in volume, and the more variable group had heavy tails.
#
# ### Nearly round groups
#
# Chapter 4 showed that the test of equal orientation is liberal if one group is perfectly round, since that group lies on the boundary of the model. No real population is exactly round. But a finite sample cannot tell a nearly round population from a round one, so we should expect the trouble to begin before the boundary is reached.

# %%
round_groups = {}
for deltas in [(0.3, 0.7), (0.3, 0.9), (0.3, 1), (1, 1)]:
    matrices = [covariance(delta=delta) for delta in deltas]
    rates = simulate(matrices, 50, count=null_replications)
    round_groups["δ = {} and {}".format(*deltas)] = rates.local.loc["VVE"]
show(
    pd.DataFrame(round_groups).T,
    f"Table 5.4. The Type I error rate of the local test of VVE, in {null_replications:,} normal "
    "samples with 50 observations in each group, and its 95% confidence interval.",
)

# %% [markdown]
# As the second group becomes rounder, the error rate rises gradually to about twice the nominal 5%. If *both* groups are round, the test errs in the other direction. Neither group then fixes the common axes, so the fit can place them wherever they suit the two samples best. The statistic is small, and the test is conservative.
#
# ## Planning a study
#
# We can now turn the question around. Instead of asking how much power a given sample has, we ask how large a sample we need. Such a *power analysis* has four ingredients:
#
# 1. the test that will be used, and its level;
# 2. the power that we want, for which 80% is a common convention;
# 3. the smallest effect that would be of scientific interest;
# 4. whatever else the power depends on, such as the shape of the ellipses and the tails of the distribution. These are called *nuisance parameters*.
#
# A small preliminary sample, or *pilot study*, can tell us about the fourth ingredient. It is tempting to take the third from it too. But that would again be a power computed from an observed effect, and this time the mistake would decide the size of a whole study.
#
# ### Why a pilot cannot supply the effect
#
# Suppose that two populations are exactly *equal*, and that a pilot has 10 observations from each. Its statistic for EEE is roughly $\chi^2_3$, and so is about 3 on average. A researcher who takes the two sample matrices for the truth will use this statistic as the noncentrality. For a main study with 50 observations in each group, she multiplies it by five, and gets about 15. That promises a high power to detect a difference that does not exist. Let us see how often this happens.

# %%
pilot_statistics = cb.simulate.null_distribution(
    [covariance(), covariance()], [10, 10], replications=replications, rng=rng, n_jobs=n_jobs
)["EEE"]
promised = power(50 / 10 * pilot_statistics, df=3)

# %%
_, ax = plt.subplots(figsize=(6.4, 2.9))
ax.hist(100 * promised, bins=np.arange(0, 101, 5), edgecolor="white")
ax.axvline(100 * alpha, color="black", linestyle=":", label="the nominal level α")
ax.set(xlabel="predicted power of the test of EEE (%)", ylabel="number of pilots", xlim=(0, 100))
ax.legend(loc="upper center")
figure(
    f"Figure 5.9. The power that each of {len(promised):,} pilots predicts from its own differences, "
    "for a study with 50 observations in each group. The populations are equal, so that study would "
    "really reject with a probability of about α."
)
say(
    f"The median prediction is a power of {np.median(promised):.0%}, and {np.sum(promised >= 0.8)} "
    f"of the {len(promised):,} pilots predict at least 80%."
)

# %% [markdown]
# ### Planning for a stated effect
#
# The function `cb.simulate.power` avoids this trap. It takes from the pilot only the pooled covariance matrix, and gives that to every group. It then changes the last group by an effect that *you* state: a `volume_ratio`, an `elongation`, an `angle` of rotation in degrees, or several of them together. The argument `elongation` multiplies the first eigenvalue, after which the volume is restored. It is thus a factor on a variance, whereas the elongation $1/\delta$ is a ratio of standard deviations, and `elongation=4` doubles $1/\delta$.
#
# The test that it simulates is the one that we recommend for your own data, and that `cb.analyze` runs in [chapter 9](09_your_data.ipynb). This is a closed test too, but its p-values come from permutations, so that it tolerates heavy tails, and it tests the intersection hypotheses by Simes' method. It is our own variant, and its error rates rest on simulation. Chapter 8 explains both changes, and you need not know them to read the results. To save time, the function permutes each simulated sample only a few times, and pools all the permuted statistics into one null distribution.
#
# Let the sample at the top left of Figure 5.1 be our pilot. How many crabs do we need to detect a doubling of the volume?

# %%
pilot = catches[0]
options = {"alpha": alpha, "replications": min(replications, 500), "rng": rng, "n_jobs": n_jobs}
plan = cb.simulate.power(pilot, sizes=[30, 60, 120], volume_ratio=2, **options)
plan

# %% [markdown]
# The column for volume holds the power. The other two features are equal in this design, so their columns are Type I error rates. The power passes 80% somewhere between 30 and 60 crabs of each sex, which agrees with our prediction for the paper's closed test (exercise 3).
#
# This plan assumes normal data. Since a pilot of eight animals says next to nothing about the tails of a distribution, it is wise to see how much the answer depends on them.

# %%
heavy = cb.simulate.power(pilot, sizes=[30, 60, 120], volume_ratio=2, distribution="t5", **options)
show(
    pd.DataFrame({"normal": plan.table["volume"], "t₅": heavy.table["volume"]}),
    f"Table 5.5. The power to detect a doubled volume, by the number of crabs of each sex. Each "
    f"entry comes from {options['replications']} simulated samples.",
)

# %% [markdown]
# With tails as heavy as those of $t_5$, we need more than twice as many crabs for the same power. Heavy tails increase the sampling variance of a covariance matrix, whichever test we use. The $\chi^2$ test ignores this, and so makes too many Type I errors. A valid test allows for it, and therefore has less power.
#
# The pilot's pooled matrix hardly matters for a difference in volume, as (5.4) shows. For a rotation it matters greatly, and a small pilot can mislead us even there (exercise 6).
#
# ## Simulate your own design
#
# A simulation speaks only for the designs that it tried, and all of the paper's have two groups of equal size and two variables. The parameters `covariances`, `sizes` and `distribution` let you try the paper's closed test on any other. You can edit them at the top of this notebook, or pass them from the command line. Here are three groups with heavy tails, first with the book's own command and then with papermill:
#
# ```text
# cpcbook run 05 -p sizes 30,30,60 -p distribution t10 \
#     -p covariances "[[[4, 1], [1, 1]], [[4, 1], [1, 1]], [[8, 2], [2, 2]]]"
#
# papermill 05_closed_test_simulation.ipynb mine.ipynb -y "
# covariances: [[[4, 1], [1, 1]], [[4, 1], [1, 1]], [[8, 2], [2, 2]]]
# sizes: [30, 30, 60]
# distribution: t10"
# ```
#
# If you give no matrices, the next cell doubles the volume again, as in Table 5.1, but with your sizes and distribution.


# %%
def as_numbers(value):
    """Read a list that may have arrived from the command line as text."""
    return ast.literal_eval(value) if isinstance(value, str) else value


own_sizes = np.atleast_1d(as_numbers(sizes))
own_matrices = as_numbers(covariances)
if own_matrices is None:
    own_matrices = [covariance()] * (len(own_sizes) - 1) + [covariance(volume=2)]

own = cb.simulate.closed_test_rates(
    own_matrices,
    own_sizes,
    distribution=distribution,
    replications=replications,
    alpha=alpha,
    rng=seed,
    n_jobs=n_jobs,
)
book.keep("own_selections", own.table)

# %% tags=["folded"]
show(
    own.table.T.round(3),
    f"Table 5.6. How often each model is selected in {own.replications - own.n_failed:,} samples of "
    f"your design, with 95% confidence intervals. The group sizes are {own_sizes.tolist()}, and the "
    f"distribution is {distribution}.",
)
own_rates = {feature: declared_different(own.table["rate"], feature) for feature in elementary}
say(
    f"The closed test declares a difference in volume in {own_rates['volume']:.1%} of the samples, "
    f"in shape in {own_rates['shape']:.1%}, and in orientation in {own_rates['orientation']:.1%}."
)

# %% [markdown]
# For a feature that differs in your design, this rate is the power. For one that is equal, it is a Type I error rate, and should not exceed $\alpha$. The default design has 80 observations in all, but they are unevenly divided, and exercise 1 shows what that costs.
#
# ## What to conclude
#
# - In the paper's normal designs, which have two variables and at least 50 observations in each group, the $\chi^2$ approximation is good, and the familywise error rate of a test at the 5% level is at most about 6%.
# - With heavy tails the error rate exceeds $\alpha$, above all for the volume, and larger samples do not help. [Chapter 8](08_beyond_normality.ipynb) provides a remedy. The test is also liberal if there are few observations for each variable (exercise 5), and its test of orientation is liberal if one group is nearly round.
# - Power depends on the noncentrality, which is the sample size times a squared effect size. A failure to reject equality is weak evidence for it, unless the power was high for an effect that matters.
# - The orientation of a nearly round group is poorly estimated, so an E for it says little. For ellipses as long as the crabs', a rotation by a few degrees is detected.
# - Plan a study for the smallest effect that would matter. Never compute the power from the observed effect, whether of a finished study or of a pilot.
# - Report a simulated rate with its number of replications, and do not assume that it holds for other designs.
#
# ## Exercises
#
# **1. Derive** the noncentrality (5.4) for the volume when there are $p$ variables and the groups have the sizes $n_1$ and $n_2$. Then apply it. A museum has only 20 skulls of a rare species, but any number of a common one. Which two groups of equal size would give the same power as those 20 skulls and infinitely many of the other species?

# %% [markdown] tags=["solution"]
# **Solution.** With $p$ variables, $\log \hat v$ is the mean of $p$ approximately independent terms $\log S_{jj}$. Each has the variance $2/n$, so their mean has the variance $2/(np)$. The variance of the difference between the groups is the sum of their variances, and so
#
# $$\eta = \frac{\log^2(v_2/v_1)}{\frac{2}{p}\big(\frac{1}{n_1} + \frac{1}{n_2}\big)} = \frac p2\, \frac{n_1 n_2}{n_1 + n_2}\, \log^2\frac{v_2}{v_1}.$$
#
# As $n_2$ grows, $n_1 n_2/(n_1 + n_2)$ tends to $n_1 = 20$. Two groups of 40 give the same value. The smaller group thus limits the power: compared with 20 skulls of each species, no number of common skulls can more than double the noncentrality.

# %% [markdown]
# **2. Implement** the confidence interval that the library gives for a rate. The usual interval, $f$ plus or minus $z = 1.96$ standard errors, has no width when $f = 0$. The interval of Wilson (1927) avoids this by using the standard error at the true rate. It consists of every rate $\phi$ for which $(f - \phi)^2 \le z^2\, \phi(1 - \phi)/K$. Return its two limits, the lower one first.


# %% tags=["starter"]
def wilson(f, K):
    return None


# %% tags=["check"]
book.check(
    [wilson(0, 20), wilson(0.3, 10), wilson(0.05, 1000)],
    [(0, 0.16113), (0.10779, 0.60322), (0.03813, 0.06531)],
    hint="The limits are the roots of a quadratic equation in φ. They are not symmetric about f.",
    atol=1e-4,
)


# %% tags=["solution"]
# Solution.
def wilson(f, K):
    c = 1.96**2 / K  # the limits solve (1 + c)φ² − (2f + c)φ + f² = 0
    half_width = np.sqrt(c * f * (1 - f) + c**2 / 4)
    return (f + c / 2 - half_width) / (1 + c), (f + c / 2 + half_width) / (1 + c)


# %% tags=["hidden-test"]
for count, total in [(1, 8), (45, 50)]:
    limits = stats.binomtest(count, total).proportion_ci(method="wilson")
    np.testing.assert_allclose(wilson(count / total, total), limits, atol=1e-4)

# %% [markdown]
# **3. Implement** a sample size calculation for two groups and two variables. Given a ratio of volumes, return the smallest number of observations in each group for which our prediction for the closed test, at the significance level `level`, reaches the power `wanted`.


# %% tags=["starter"]
def rows_needed(ratio, wanted, level):
    return None


# %% tags=["check"]
book.check(
    [rows_needed(1.5, 0.8, 0.05), rows_needed(2, 0.9, 0.01)],
    [133, 81],
    hint="Which of the four hypotheses is the hardest to reject? Remember to pass the level on.",
)


# %% tags=["solution"]
# Solution.
def rows_needed(ratio, wanted, level):
    n = 3  # fewer observations give a singular matrix
    while power(n / 2 * np.log(ratio) ** 2, 3, level) < wanted:
        n += 1
    return n


# %% tags=["hidden-test"]
assert rows_needed(0.6, 0.5, 0.1) == 33
assert rows_needed(1.25, 0.95, 0.05) == 690

# %% [markdown]
# **4. Investigate** a stricter aim. Let the first group have the matrix `covariance()`, and the second 1.5 times that. Find by simulation how many observations in each group give an 80% probability of selecting exactly VEE, and allow for your Monte Carlo error. Why does the calculation of exercise 3 ask for too few? Would any sample size be enough at $\alpha = 0.3$?

# %% tags=["solution"]
# Solution.
calculated = rows_needed(1.5, 0.8, alpha)
candidates = [round(factor * calculated) for factor in (1, 1.1, 1.25, 1.5)]
pair = [covariance(), covariance(volume=1.5)]
selected_vee = pd.DataFrame({n: simulate(pair, n).table.loc["VEE"] for n in candidates}).T
selected_vee["sample size"] = np.select(
    [selected_vee.high < 0.8, selected_vee.low > 0.8], ["too small", "large enough"], "undecided"
)
show(
    selected_vee.rename_axis("observations in each group"),
    f"How often VEE is selected in {replications:,} samples, with 95% confidence intervals.",
)
say(
    f"Exercise 3 gives {calculated} observations, but it requires only that EEE be rejected. To "
    "select VEE, the test must also attribute the difference to the volume, and make no Type I "
    "error on the other two features. The probability of such an error stays near α in large "
    "samples, so the rate tends to about 1 − α, and at α = 0.3 no sample size is enough."
)

# %% [markdown]
# **5. Investigate** small samples with four variables. Let two normal groups both have the covariance matrix $\operatorname{diag}(8, 4, 2, 1)$. How does the familywise error rate change as the groups shrink from 100 observations to 10? Look at the local test of EEE as well. Why do the two rates differ?

# %% tags=["solution"]
# Solution.
count = min(replications, 300)
small_groups = {}
for n in (100, 25, 10):
    rates = simulate([np.diag([8, 4, 2, 1])] * 2, n, count=count)
    rate, low, high = rates.table.loc["EEE"]
    small_groups[n] = 1 - rate, 1 - high, 1 - low, rates.local.rate["EEE"]
columns = ["familywise error rate", "low", "high", "local test of EEE"]
show(
    pd.DataFrame(small_groups, columns).T.rename_axis("observations in each group"),
    f"Type I error rates in {count} samples.",
)
say(
    "In small groups the statistics are too large, as in Figure 5.7, so the local test of EEE is "
    "liberal. The closed test errs less often, because it declares a feature different only if "
    "three further hypotheses are rejected too. In long simulations at the 5% level, that is enough "
    "to keep the familywise error rate near α with 25 observations, but not with 10."
)

# %% [markdown]
# **6. Investigate** how far a pilot can be trusted about the shape. Two populations are nearly round, with $\delta = 0.9$, and you want to detect a rotation by 20° with 400 observations in each group. What power does (5.4) predict for the closed test? Now estimate $\delta$ from the pooled matrix of a pilot with 10 observations in each group, and repeat this for many pilots. What power do they predict, and why?


# %% tags=["solution"]
# Solution.
def power_for_rotation(delta):
    return power(400 / 2 * (1 / delta - delta) ** 2 * np.radians(20) ** 2, df=3)


# The pooled matrix of two groups of 10 has a Wishart distribution on 18 degrees of freedom.
pooled = stats.wishart.rvs(18, covariance(delta=0.9) / 18, size=1000, random_state=rng)
smaller, larger = np.linalg.eigvalsh(pooled).T
estimates = np.sqrt(smaller / larger)
say(
    f"The true shape gives a power of {power_for_rotation(0.9):.0%}. In 1,000 pilots the median "
    f"estimate of δ is {np.median(estimates):.2f}, and the median predicted power is "
    f"{np.median(power_for_rotation(estimates)):.0%}.",
    "The first sample axis is chosen as the direction of greatest variance, so it collects whatever "
    "sampling error is in its favour. The larger eigenvalue is therefore biased upward, and the "
    "smaller one downward. A small pilot makes a round population look elongated, and a rotation "
    "look easier to detect than it is.",
)

# %% [markdown]
# ## Reading the paper
#
# This chapter covers section 6 of Greselin and Punzo (2013), and chapter 4 covers the rest. As there, we worked from the accepted manuscript, and the final article may differ.
#
# **What it asks.** The study has two aims. One is to see how often the closed test selects the true model, as the groups depart gradually from equality. The other is to see whether the $\chi^2$ distribution is a good approximation for the local statistics.
#
# **What it assumes.** There are two groups of equal size and two variables, the level is 5%, and each design has 1,000 replications. The data are normal, $t_{10}$ or $t_5$, and the eigenvalues are always distinct.
#
# **What it concludes.** The true model is selected more often as the samples or the differences grow. With equal matrices the test holds its level at $N = 100$, and appears slightly conservative at $N = 200$. For normal data the $\chi^2$ approximation is very good. The paper plots it only for EVV, and reports that the other models behave alike. The selection rates are worse for $t_{10}$ and worse again for $t_5$, from which the authors conclude that the assumption of normality is important. Our simulations support these conclusions. The formula for the power, the small and the round groups, and the planning of a study are our additions, based on standard asymptotic theory and on simulation.
#
# | in the paper | in this chapter |
# | --- | --- |
# | $\lambda_h$, $\delta_h$, $\vartheta_h$, $\mathbf R(\vartheta)$, $n$ | $v$, $\delta$, $\theta$, $Q(\theta)$, and the total sample size $N$ |
# | acceptance rate | How often a model is selected |
# | size of the test | Its actual Type I error rate |
# | complete null | The design in which EEE is true |
# | SDF, simulated distribution function | The distribution of the simulated statistics, which we show by a QQ plot |
# | Section 6.1, Tables 10 and 11 | "The paper's study" and "Heavy tails and the closed test", Figures 5.5 and 5.8 |
# | Section 6.2, Figure 8 | Figures 5.6 and 5.7 |
#
# ## Checking the paper
#
# Tables 10 and 11 of the paper give the selection rates for normal and for $t_{10}$ data. It prints none for $t_5$. Both its rates and ours have Monte Carlo error, so they cannot agree exactly. We therefore compare each pair of counts by Fisher's exact test, with a correction for making 288 comparisons. This finds large discrepancies, but not those of one or two percentage points.

# %%
compare("greselin_punzo/table_10", normal, replications=replications, applies=alpha == 0.05)

# %%
compare("greselin_punzo/table_11", t10, replications=replications, applies=alpha == 0.05)

# %% [markdown]
# There is reason to doubt these six rows of the accepted manuscript even without a simulation. A larger sample should make a tripled volume *easier* to detect, and yet the printed rate of selecting EEE rises from almost nothing to a tenth.

# %% tags=["folded"]
tripled = {}
for source, table in {"printed": printed("greselin_punzo/table_11"), "ours": t10}.items():
    for N in (100, 200):
        column = table["EEE"].filter(like=f"N={N} v=3")
        tripled[f"{source}, N = {N}"] = column.rename(lambda label: label.split(" ", 1)[1])
show(
    pd.DataFrame(tripled),
    "Table 5.7. How often EEE is selected although the volume is tripled. Our rates come from "
    f"{replications:,} samples, at alpha = {alpha:g}.",
)

# %% [markdown]
# ## Further reading
#
# Morris, White and Crowther (2019) explain how to design, analyse and report a simulation study. Hoenig and Heisey (2001) set out the case against post hoc power in a few pages.
#
# ## References
#
# - Greselin, F. and Punzo, A. (2013). Closed likelihood ratio testing procedures to assess similarity of covariance matrices. *The American Statistician* 67, 117–128.
# - Hoenig, J. M. and Heisey, D. M. (2001). The abuse of power: the pervasive fallacy of power calculations for data analysis. *The American Statistician* 55, 19–24.
# - Morris, T. P., White, I. R. and Crowther, M. J. (2019). Using simulation studies to evaluate statistical methods. *Statistics in Medicine* 38, 2074–2102.
# - Wilson, E. B. (1927). Probable inference, the law of succession, and statistical inference. *Journal of the American Statistical Association* 22, 209–212.
