"""Settings for synthetic demand: a preset, and any values that override it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cellcache.schemas.base import Document

MAX_DENSE_ENTRIES = 2_000_000
MAX_SPARSE_ENTRIES = 100_000_000

Share = Annotated[float, Field(ge=0, le=1)]
Skew = Annotated[float, Field(ge=0, le=20)]
Plateau = Annotated[float, Field(gt=-1, le=1e9)]
UserCount = Annotated[int, Field(ge=1, le=10_000_000)]
FileCount = Annotated[int, Field(ge=1, le=10_000_000)]
SiteCount = Annotated[int, Field(ge=1, le=100_000)]
CacheSize = Annotated[int, Field(ge=0)]


class _ZipfSettings(Document):
    """Mandelbrot-Zipf laws: rank r has a share proportional to (r + plateau)^-skew."""

    seed: int = Field(default=0, ge=0, lt=2**63)
    popularity_skew: Skew = 0.6
    """How unevenly requests fall on files. 0 is even."""
    popularity_plateau: Plateau = 0
    """Above 0, it evens out the most popular files."""
    activity_skew: Skew = 0.4
    """How unevenly requests come from users."""
    activity_plateau: Plateau = 0
    """Above 0, it evens out the most active users."""
    locality_skew: Skew = 1
    """How unevenly one user's requests fall on their sites."""
    locality_plateau: Plateau = 0
    """Above 0, it evens out a user's most visited sites."""


class PaperPreset(_ZipfSettings):
    """The paper's setting, with dense preferences by its Algorithm 2."""

    preset: Literal["paper"] = "paper"
    users: UserCount = 50
    files: FileCount = 100
    cache_size: CacheSize = 10
    sites: SiteCount | None = None
    """The number of randomly placed sites, to use instead of the seven hexagons."""
    similarity: Share | None = None
    """The mean cosine between two users' preferences. 0.2, unless `theta` is given."""
    theta: Share | None = None
    """Algorithm 2's own parameter: at 1 all users are alike, at 0 they differ most."""
    clusters: int | None = Field(default=None, ge=1)
    """The number of groups of users who share preferences and locations."""
    cluster_theta: Share = 0
    """Theta between the clusters' preferences. `theta` then applies within each cluster."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.similarity is not None and self.theta is not None:
            raise ValueError("give similarity or theta, not both")
        if self.clusters is not None and self.clusters > self.users:
            raise ValueError(f"{self.clusters} clusters need at least as many users")
        if self.clusters is None and self.cluster_theta:
            raise ValueError("cluster_theta needs clusters")
        if self.users * max(self.files, self.sites or 1) > MAX_DENSE_ENTRIES:
            raise ValueError(
                f"the paper preset is dense, so users x files and users x sites may each be at "
                f"most {MAX_DENSE_ENTRIES:,}; the town and city presets are sparse"
            )
        return self


class SparsePreset(_ZipfSettings):
    """Users who each request a few files, from a few sites near their home."""

    users: UserCount
    files: FileCount
    cache_size: CacheSize
    sites: SiteCount
    """How many sites to scatter, where no network is given."""
    popularity_skew: Skew = 0.8
    """How unevenly requests fall on files. 0 is even."""
    files_per_user: int = Field(default=30, ge=1)
    sites_per_user: int = Field(default=4, ge=1, le=100)
    preference_skew: Skew = 0.8
    """How unevenly one user's requests fall on their files."""
    tastes: int = Field(default=50, ge=1, le=1000)
    """The number of genres. Each file has one, and each user has a favourite."""
    taste_share: Share = 0.6
    """The share of a user's files drawn from their favourite genre rather than from all files."""
    district_share: Share = 0.5
    """The share of users whose favourite genre is that of their home district."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.files_per_user > self.files:
            raise ValueError(
                f"files_per_user is {self.files_per_user}, but there are only {self.files} files"
            )
        if self.users * max(self.files_per_user, self.sites_per_user) > MAX_SPARSE_ENTRIES:
            raise ValueError(
                f"users x files_per_user and users x sites_per_user may each be at most "
                f"{MAX_SPARSE_ENTRIES:,}"
            )
        return self


class TownPreset(SparsePreset):
    """A town centre of small cells."""

    preset: Literal["town"] = "town"
    users: UserCount = 2_000
    files: FileCount = 20_000
    cache_size: CacheSize = 100
    sites: SiteCount = 125
    files_per_user: int = Field(default=50, ge=1)
    tastes: int = Field(default=20, ge=1, le=1000)


class CityPreset(SparsePreset):
    """A city of macro cells."""

    preset: Literal["city"] = "city"
    users: UserCount = 1_000_000
    files: FileCount = 100_000
    cache_size: CacheSize = 500
    sites: SiteCount = 2_096


Preset = PaperPreset | TownPreset | CityPreset
GenerationDocument = Annotated[Preset, Field(discriminator="preset")]
PRESETS: dict[str, type[Preset]] = {"paper": PaperPreset, "town": TownPreset, "city": CityPreset}
