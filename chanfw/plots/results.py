"""Plots of results."""

from typing import Any

import numpy as np

from chanfw.errors import ChanfwError, suggest
from chanfw.files.access import PathLike
from chanfw.measuring.tallies import Z95
from chanfw.plots.figures import literal, panels
from chanfw.results.outcome import CDF_LEVELS, Outcome
from chanfw.sweeps.axes import length, points, short
from chanfw.values import Array

_UNITS = {
    "_deg": "°",
    "_db": "dB",
    "_hz": "Hz",
    "_s": "s",
    "_m": "m",
    "spacing": "wavelengths",
    "radius": "wavelengths",
}
_STYLES = ("-", "--", ":", "-.")


def _sweep_title(name: str) -> str:
    for ending, unit in _UNITS.items():
        if name.endswith(ending):
            return literal(f"{name.removesuffix(ending) if ending[0] == '_' else name} ({unit})")
    return literal(name)


def _metric_title(results: Outcome, metric: str) -> str:
    return literal(f"{metric} ({results.units[metric]})" if results.units[metric] else metric)


def _legend(results: Outcome, model: str, values: dict[str, Any]) -> str:
    parts = [f"{name} = {short(value)}" for name, value in values.items()]
    return literal(", ".join([model, *parts] if len(results.models) > 1 or not parts else parts))


def _places(values: tuple[Any, ...], axis: Any) -> Array:
    """Return where swept values go along an axis: at themselves, or in order with labels."""
    if all(isinstance(v, int | float) and np.isfinite(v) for v in values):
        return np.array(values, float)
    axis.set_ticks(
        range(len(values)), [literal(short(value)) for value in values], fontsize="small"
    )
    return np.arange(len(values))


def _finish(axes: Any) -> None:
    axes.grid(alpha=0.3)
    if 0 < len(axes.get_legend_handles_labels()[0]) <= 24:
        axes.legend(fontsize="small")


def lines(
    results: Outcome, path: PathLike | None, metric: str | None, x: str | None, ax: Any
) -> Any:
    """Draw a panel for each metric."""
    single = metric is not None or ax is not None
    metrics = [results.choose("metric", metric)] if single else list(results.units)
    where = {name: index for index, axis in enumerate(results.axes) for name in axis}
    if x is None and where:
        x = max(where, key=lambda name: length(results.axes[where[name]]))
    elif x is not None and x not in where:
        raise ChanfwError(f"x is {x!r}, which is not swept. {suggest(x, where)}")
    with panels(path, ax, len(metrics)) as every:
        for axes, name in zip(every, metrics, strict=True):
            if x is None:
                _by_model(results, axes, name)
            else:
                _by_sweep(results, axes, name, x, where[x])
            axes.set_ylabel(_metric_title(results, name))
            _finish(axes)
    return every[0].figure


def _by_model(results: Outcome, axes: Any, metric: str) -> None:
    for place, model in zip(
        _places(tuple(results.models), axes.xaxis), results.models, strict=True
    ):
        error = np.nan_to_num(Z95 * results.grid(model, metric, 1), posinf=0)
        axes.errorbar(place, results.grid(model, metric, 0), error, fmt="o", capsize=5)
    axes.set(xlabel="model (bars: 95% interval)", xlim=(-0.5, len(results.models) - 0.5))


def _by_sweep(results: Outcome, axes: Any, metric: str, x: str, along: int) -> None:
    places = _places(results.axes[along][x], axes.xaxis)
    order = np.argsort(places, kind="stable")
    others = [dict([next(iter(axis.items()))]) for i, axis in enumerate(results.axes) if i != along]
    curves = points(others)
    for number, model in enumerate(results.models):
        value, error = (
            np.moveaxis(results.grid(model, metric, part), along, -1).reshape(len(curves), -1)[
                :, order
            ]
            for part in (0, 1)
        )
        for index, fixed in enumerate(curves):
            color, style = (index, number) if len(curves) > 1 else (number, number)
            marker = "o" if len(places) <= 12 else ""
            label = _legend(results, model, fixed)
            axes.plot(
                places[order],
                value[index],
                marker + _STYLES[style % 4],
                color=f"C{color}",
                label=label,
                ms=4,
            )
            half = np.nan_to_num(Z95 * error[index], posinf=0)
            axes.fill_between(
                places[order],
                value[index] - half,
                value[index] + half,
                color=f"C{color}",
                alpha=0.2,
                lw=0,
            )
    axes.set_xlabel(_sweep_title(x))


def heatmap(
    results: Outcome, path: PathLike | None, model: str | None, metric: str | None, ax: Any
) -> Any:
    """Draw the first axis across and the second upwards."""
    if len(results.axes) != 2:
        raise ChanfwError(
            f"A heat map needs a sweep of two axes, not {len(results.axes)}. Use plot()."
        )
    model, metric = results.choose("model", model), results.choose("metric", metric)
    (x, across), (y, up) = (next(iter(axis.items())) for axis in results.axes)
    with panels(path, ax) as (axes,):
        columns, rows = _places(across, axes.xaxis), _places(up, axes.yaxis)
        grid = results.grid(model, metric, 0)[np.argsort(columns)][:, np.argsort(rows)]
        mesh = axes.pcolormesh(np.sort(columns), np.sort(rows), grid.T, shading="nearest")
        axes.figure.colorbar(mesh, ax=axes, label=_metric_title(results, metric))
        axes.set(xlabel=_sweep_title(x), ylabel=_sweep_title(y), title=literal(model))
    return axes.figure


def cdf(results: Outcome, path: PathLike | None, metric: str | None, ax: Any) -> Any:
    """Draw a curve for each model and point. The default metric is the first that has trials."""
    drawn = {key: answer.quantiles for key, answer in results.answers.items() if answer.quantiles}
    metric = results.choose("metric", metric or next((key.metric for key in drawn), None))
    if not any(key.metric == metric for key in drawn):
        raise ChanfwError(
            f"The metric {metric!r} has no values for single trials. Plot one such as Capacity."
        )
    swept = points(results.axes)
    with panels(path, ax) as (axes,):
        for key, quantiles in drawn.items():
            if key.metric == metric:
                axes.plot(
                    quantiles, CDF_LEVELS, label=_legend(results, key.model, swept[key.point])
                )
        axes.set(xlabel=_metric_title(results, metric), ylabel="share of trials below", ylim=(0, 1))
        _finish(axes)
    return axes.figure


def users_cdf(results: Outcome, path: PathLike | None, metric: str | None, ax: Any) -> Any:
    """Draw steps for each model and point. By default all metrics of the first one's unit are."""
    drawn = {key: answer.users for key, answer in results.answers.items() if answer.users}
    first = metric or next((key.metric for key in drawn), next(iter(results.units)))
    results.users(results.models[0], first)  # refuses a metric that has none
    alike = {key.metric for key in drawn if results.units[key.metric] == results.units[first]}
    names, swept = {first} if metric else alike, points(results.axes)
    with panels(path, ax) as (axes,):
        for key, values in drawn.items():
            if key.metric in names:
                label = _legend(results, key.model, swept[key.point])
                if len(names) > 1:
                    alone = len(results.models) == 1 and not results.axes
                    label = literal(key.metric) + ("" if alone else f", {label}")
                axes.ecdf(values, label=label)
        title = _metric_title(results, first) if len(names) == 1 else literal(results.units[first])
        axes.set(xlabel=f"{title}, each user", ylabel="share of users below", ylim=(0, 1))
        _finish(axes)
    return axes.figure
