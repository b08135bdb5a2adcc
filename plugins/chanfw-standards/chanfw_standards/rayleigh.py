"""What the wrappers of this package ask of the model within."""

import chanfw as cf


def rayleigh(wrapper: object, model: cf.ChannelGenerator, link: cf.Link) -> cf.PreparedModel:
    """Return a model on a link, if it is known to be Gaussian there with zero mean."""
    if not (prepared := cf.prepare(model, link)).gaussian:
        name = type(model).__name__
        remedy = (
            "Give one with no fixed part, on a link with no line_of_sight"
            if prepared.waves
            else f"Give Separable({name}(...)), or another Gaussian model"
        )
        raise cf.UnsupportedLinkError(
            f"{type(wrapper).__name__} needs a Rayleigh model, which {name} is not on this link. "
            f"{remedy}."
        )
    return prepared
