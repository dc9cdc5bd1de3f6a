"""Whether the stamps are so coarse that chains within them would change the answer."""

CHAINS_MATTER = 0.05


def coarse_stamps(strict: tuple[float, float], chained: tuple[float, float]) -> list[str]:
    """A warning or none, from the mean size and duration of the same few outbreaks under each rule."""
    for what, before, after in zip(("size", "duration"), strict, chained, strict=True):
        if abs(after - before) > CHAINS_MATTER * before:
            return [
                "The time stamps are coarse. Nobody passes the infection on within the stamp in which they caught it; "
                f"in a small trial, allowing that changed the mean outbreak's {what} from {before:,.4g} to "
                f"{after:,.4g}. --same-time-chains allows it."
            ]
    return []
