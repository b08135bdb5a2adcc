"""Plots of results."""

import math
from typing import Any

import numpy as np

from chanfw import fields
from chanfw.base import Array, ChanfwError, require, suggest
from chanfw.io.access import PathLike
from chanfw.metrics.tallies import Z95
from chanfw.plots.figures import literal, panels
from chanfw.results.axes import length, points, short
from chanfw.results.outcome import CDF_LEVELS, Key, Outcome
from chanfw.results.percentiles import user_quantiles

_UNITS = {
    "_deg": "°",
    "_db": "dB",
    "_hz": "Hz",
    "_s": "s",
    "_m": "m",
    "spacing": "wavelengths",
    "radius": "wavelengths",
    "distance": "wavelengths",
    "rate": "bit/s/Hz",
}
_STYLES = ("-", "--", ":", "-.")


def _name_and_unit(name: str) -> tuple[str, str]:
    for ending, unit in _UNITS.items():
        if ending[0] == "_" and name.endswith(ending):
            return name.removesuffix(ending), unit
        if ending in name.split("."):
            return name, unit
    return name, ""


def _sweep_title(*names: str) -> str:
    """Name an axis, with the names that are tied to it and have the same values."""
    plain, units = zip(*map(_name_and_unit, names), strict=True)
    return literal(" = ".join(plain[:3]) + f" ({units[0]})" * bool(units[0]))


def _metric_title(results: Outcome, metric: str) -> str:
    unit = results.units[metric] or "probability" * (metric in results.probabilities)
    return literal(f"{metric} ({unit})" if unit else metric)


def _is_log(results: Outcome, metric: str, log: bool | None) -> bool:
    log = fields.instance(bool, optional=True).on("log", log)
    return metric in results.probabilities if log is None else log


def _setting(name: str, value: Any) -> str:
    plain, unit = _name_and_unit(name)
    return f"{plain} = {short(value)}{' ' * (unit not in ('', '°'))}{unit}"


def _legend(results: Outcome, model: str, values: dict[str, Any]) -> str:
    parts = [_setting(name, value) for name, value in values.items()]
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
    results: Outcome,
    path: PathLike | None,
    metric: str | None,
    x: str | None,
    ax: Any,
    log: bool | None,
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
            logarithmic = _is_log(results, name, log)
            if x is None:
                _by_model(results, axes, name)
            else:
                _by_sweep(results, axes, name, x, where[x], logarithmic)
            if logarithmic:
                _to_log(axes)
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


def _to_log(axes: Any) -> None:
    """Use a logarithmic axis, which a band that reaches to zero does not stretch."""
    values = np.concatenate([np.ravel(line.get_ydata()) for line in axes.lines]).astype(float)
    if len(positive := values[values > 0]):
        axes.set(yscale="log", ylim=(positive.min() / 2, positive.max() * 2))


def _colours(count: int) -> list[Any]:
    if count <= 10:
        return [f"C{index}" for index in range(count)]
    return list(require("matplotlib", "plot").colormaps["viridis"](np.linspace(0, 0.9, count)))


def _by_sweep(results: Outcome, axes: Any, metric: str, x: str, along: int, log: bool) -> None:
    axis = results.axes[along]
    places = _places(axis[x], axes.xaxis)
    order = np.argsort(places, kind="stable")
    places, marker = places[order], "o" * (len(places) <= 12)
    others = [dict([next(iter(own.items()))]) for own in results.axes if own is not axis]
    curves, shape = points(others), [length(own) for own in results.axes]
    colours = _colours(len(curves) if len(curves) > 1 else len(results.models))
    for number, model in enumerate(results.models):
        answers = (results.answers.get(Key(p, model, metric)) for p in range(math.prod(shape)))
        bounds = np.reshape(
            [a is not None and a.estimate.route == "upper bound" for a in answers], shape
        )
        grids = results.grid(model, metric, 0), results.grid(model, metric, 1), bounds
        floor = grids[0][grids[0] > 0].min(initial=1) / 10 if log else -np.inf
        rows = (np.moveaxis(grid, along, -1).reshape(len(curves), -1)[:, order] for grid in grids)
        for index, (fixed, value, error, bound) in enumerate(zip(curves, *rows, strict=True)):
            colour = colours[index if len(curves) > 1 else number]
            seen = np.where(bound, np.nan, value)
            style, half = marker + _STYLES[number % 4], np.nan_to_num(Z95 * error, posinf=0)
            axes.plot(places, seen, style, color=colour, label=_legend(results, model, fixed), ms=4)
            low = np.maximum(seen - half, floor)
            axes.fill_between(places, low, seen + half, color=colour, alpha=0.2, lw=0)
            if bound.any():
                axes.plot(places[bound], value[bound], "v", color=colour, mfc="none")
    axes.set_xlabel(
        _sweep_title(x, *(name for name in axis if name != x and axis[name] == axis[x]))
    )


def heatmap(
    results: Outcome,
    path: PathLike | None,
    model: str | None,
    metric: str | None,
    ax: Any,
    log: bool | None,
) -> Any:
    """Draw the first axis across and the second upwards."""
    if len(results.axes) != 2:
        raise ChanfwError(
            f"A heat map needs a sweep of two axes, not {len(results.axes)}. Use plot(), or drop "
            "an axis with select()."
        )
    model, metric = results.choose("model", model), results.choose("metric", metric)
    (x, across), (y, up) = (next(iter(axis.items())) for axis in results.axes)
    with panels(path, ax) as (axes,):
        columns, rows = _places(across, axes.xaxis), _places(up, axes.yaxis)
        grid = results.grid(model, metric, 0)[np.argsort(columns)][:, np.argsort(rows)]
        norm = "log" if _is_log(results, metric, log) else "linear"
        mesh = axes.pcolormesh(
            np.sort(columns), np.sort(rows), grid.T, shading="nearest", norm=norm
        )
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
                colour = axes.ecdf(values, label=label).get_color()
                if served := results.answers[key].served:
                    middle, errors = user_quantiles(np.array(values), np.array(served), CDF_LEVELS)
                    half = np.where(np.isfinite(errors), Z95 * errors, np.nan)
                    axes.fill_betweenx(
                        CDF_LEVELS, middle - half, middle + half, color=colour, alpha=0.2, lw=0
                    )
        title = _metric_title(results, first) if len(names) == 1 else literal(results.units[first])
        axes.set(xlabel=f"{title}, each user", ylabel="share of users below", ylim=(0, 1))
        _finish(axes)
    return axes.figure
