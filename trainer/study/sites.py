"""Where each channel lies, and the sets of features that the study compares."""

from collections.abc import Sequence
from dataclasses import dataclass

from edge.channels import find_channel, split_side
from edge.errors import InputError
from trainer.study.options import SIDES, Side

STUDY_REGIONS = ("acc", "ofc")


@dataclass(frozen=True)
class Site:
    hemisphere: Side | None
    region: str


@dataclass(frozen=True)
class FeatureSet:
    """The `columns` of one model. `laterality` is relative to the side of the body in question."""

    hemisphere: str
    laterality: str
    region: str
    columns: tuple[int, ...]


def site_of(text: str) -> Site:
    """`leftacc`, `L ACC` and `ACC_left` are one site."""
    side, region = split_side(" ".join(text.split()))
    return Site(side, region.casefold()) if region else Site(None, text.casefold())


def sites(channels: Sequence[str], regions: Sequence[str]) -> list[Site]:
    """The site of each feature's channel: from `regions` (CHANNEL=SIDE REGION), or else from its name."""
    distinct = list(dict.fromkeys(channels))
    placed = {channel: site_of(channel) for channel in distinct}
    for entry in regions:
        channel, _, place = entry.rpartition("=")
        if (index := find_channel(channel.strip(), distinct)) is None or not place.strip():
            raise InputError(f"--regions: write '{entry}' as 'CHANNEL=left acc', with one of {', '.join(distinct)}.")
        placed[distinct[index]] = site_of(place)
    return [placed[channel] for channel in channels]


def laterality(hemisphere: str | None, body_side: Side | None) -> str:
    if hemisphere == "both":
        return "bilateral"
    if hemisphere not in SIDES or body_side is None:
        return ""
    return "ipsilateral" if hemisphere == body_side else "contralateral"


def feature_sets(places: Sequence[Site], body_side: Side | None) -> list[FeatureSet]:
    """Every hemisphere and both, by every region and all. The full model comes first; none is repeated."""
    regions = sorted({site.region for site in places})
    hemispheres = sorted({site.hemisphere for site in places if site.hemisphere})
    found: dict[tuple[int, ...], FeatureSet] = {}
    for hemisphere in (None, *hemispheres):
        for region in (None, *regions):
            columns = tuple(
                index
                for index, site in enumerate(places)
                if hemisphere in (None, site.hemisphere) and region in (None, site.region)
            )
            if columns:
                sides = {places[index].hemisphere or "" for index in columns}
                side = "both" if {"left", "right"} <= sides else sides.pop() if len(sides) == 1 else ""
                name = "+".join(sorted({places[index].region for index in columns}))
                found.setdefault(columns, FeatureSet(side, laterality(side, body_side), name, columns))
    return list(found.values())
