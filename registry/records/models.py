"""The records of a spec file. pydantic validates them, and they give the JSON Schema."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

FORMAT = 2

Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$", max_length=60)]
Label = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]*$", max_length=120)]
EntryId = Annotated[str, Field(pattern=r"^[A-Za-z]\w*(\.[A-Za-z]\w*)+$", max_length=120)]
Letter = Annotated[str, Field(pattern=r"^[A-Za-z]$")]
Text = Annotated[str, Field(min_length=1)]
Verdict = Literal["proved", "tested", "refuted", "undecided"]
Reading = Literal["as printed", "as read", "re-derived"]
Layout = Literal["one-row-per-group", "equal-groups", "whole-groups", "one-group"]
Selection = dict[str, list[str]]
Bounds = Annotated[list[Annotated[int, Field(ge=1, le=40)]], Field(min_length=2, max_length=2)]
Exact = int | str


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class WithParts(Record):
    """A record whose further keys are the parts that the family declares."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, str]

    @property
    def by_part(self) -> dict[str, str]:
        return self.__pydantic_extra__


class Work(Record):
    """A publication."""

    id: Label
    authors: Annotated[list[Text], Field(min_length=1)]
    title: Text
    year: int
    journal: str = ""
    institution: str = ""
    volume: str = ""
    number: str = ""
    pages: str = ""
    doi: Annotated[str, Field(pattern=r"^(10\.[0-9]+/[A-Za-z0-9./():;_<>+#\[\]-]{1,200})?$")] = ""
    note: str = ""
    opened: bool | None = Field(default=None, description="Whether it was read for its formulas.")


class Source(WithParts):
    """A work with equation numbers by part (or `at`), or what the formula is `derived` from."""

    work: str = ""
    at: str = ""
    derived: str = ""
    of: str = Field("", description="The one part that is derived, if not the whole entry.")


class Datum(Record):
    """A quantity that the data supply. Without a level it is a parameter."""

    meaning: str = ""
    latex: str = ""
    shape: Annotated[list[str], Field(max_length=2)] = []
    level: str = ""
    kind: Literal["value", "indicator", "area", "pairs", "size"] = "value"
    known_on: str = ""
    range: str = ""
    student: str = Field(
        default="",
        description="With these degrees of freedom, it is Student's critical value at the level "
        "of the intervals.",
    )
    filled: str = Field(
        default="", description="An indicator without a column is 1 where this symbol has a value."
    )


class SymbolRecord(Datum):
    """A quantity that the data supply; with a `variance`, an error of a model."""

    name: Name
    variance: str = ""


class Sample(Record):
    """A set to sum over: observed, or defined by `where`, or each group's rows (`per`)."""

    name: Name
    meaning: str = ""
    latex: str = ""
    level: str
    inside: str = ""
    share: Annotated[float, Field(gt=0, le=1)] = 1
    where: str = ""
    per: str = ""


class Quantity(Record):
    """A named formula; with `takes`, a building block."""

    name: Name
    meaning: str = ""
    formula: str
    takes: list[Name] = []
    latex: str = ""
    source: Source | None = None
    over_frame: str = Field(default="", description="A block's formula when its sample is a frame.")


class Let(Record):
    formula: str
    meaning: str = ""
    latex: str = ""


class DrawRecord(Record):
    """How a sample is drawn. Without its size or probability, it is taken as observed."""

    kind: Literal["srs", "poisson", "replacement", "points", "any"]
    level: str
    per: str = ""
    inside: str = ""
    size: Name | None = None
    out_of: Name | None = None
    probability: str | None = None
    joint: Name | None = None
    fixed_size: bool = False
    share: Annotated[float, Field(gt=0, le=1)] = 1
    title: str = Field(default="", description='What pages call it, such as "field sample".')
    meaning: str = ""
    latex: str = ""


class Error(Record):
    """Independent between units and of the draws, with mean 0."""

    level: str
    variance: str
    meaning: str = ""
    latex: str = ""


class Condition(Record):
    """An assumption that claims and `check` can name."""

    name: Label
    meaning: str = ""
    set: dict[str, str] = {}
    holds: list[str] = []
    span: dict[str, str] = {}
    layout: Layout | None = None


class Variant(Record):
    """A sourced replacement of quantities, building blocks or parts."""

    name: Label
    meaning: Text
    set: Annotated[dict[str, str], Field(min_length=1)]
    source: Source
    software: str = ""


class EntryRecord(WithParts):
    """An estimator. `estimate`, `variance` and the family's other parts are formulas."""

    id: EntryId
    title: str = ""
    latex: str = ""
    empty: str = ""
    axes: dict[str, str] = {}
    requires: list[str] = []
    variance_requires: list[str] = []
    source: Source | list[Source] = []
    remark: str = ""
    # In format 1 each of these names was free for a part, which is text.
    let: dict[Name, str | Let] | str = {}
    target: str = ""
    target_meaning: str = Field(default="", description="The target in words.")
    given: str | list[str] = []
    keywords: str | list[str] = Field([], description="Further words by which search finds it.")


class Default(WithParts):
    """Parts for every selected entry that has a variance and does not state them itself."""

    entries: Selection = {}


class AssessmentRecord(Record):
    """How the selected entries are assessed. Records add up; an entry's own target stands."""

    entries: Selection = {}
    parts: list[str] = Field([], description="By default the estimate and every variance.")
    target: str = ""
    target_meaning: str = Field(default="", description="That target in words.")
    assume: list[str] = []
    given: list[str] = []
    advice: str = Field(default="", description="What to do where the answer is undecided.")


class Assertion(Record):
    id: Label
    meaning: str = ""
    statement: str
    assume: list[str] = []
    drop: list[str] = []
    requires: list[str] = []
    only_if: dict[str, str] = Field(
        {}, description="Statements by their meaning. If one is refuted, the check is not run."
    )
    each: Selection = {}
    entries: Selection | None = None


class Property(Assertion):
    """A statement that hypothesis tests on the NumPy evaluator."""


class Claim(Assertion):
    """A statement with the verdict that it should get."""

    expect: Literal["proved", "tested", "refuted"] = "proved"
    fails_without: list[str] = []
    source: Source | None = None
    asserted: Reading | None = None
    example: dict[str, Exact | list[Exact] | list[list[Exact]]] = {}


class Erratum(Record):
    """What a work prints, by `ID.part` or quantity, where the spec has the corrected form."""

    id: Label
    kind: Literal["value", "citation", "notation"]
    meaning: Text
    source: Source
    reading: Reading = "as printed"
    printed: dict[str, str] = {}
    entries: list[str] = []
    printed_latex: str = ""
    corrected_latex: str = ""


class Departure(Record):
    """What a software package computes, by `ID.part`, where it leaves the papers."""

    id: Label
    software: Text
    meaning: Text
    computes: Annotated[dict[str, str], Field(min_length=1)]


class Part(Record):
    name: Name
    meaning: str = ""
    latex: str = ""
    per_row: bool = False
    later: bool = Field(default=False, description="A user's own name may be the same.")


class AxisValue(Record):
    title: Text
    lacks: list[str] = []
    meaning: str = Field(default="", description='It follows "It applies where".')
    keywords: list[str] = []


class Axis(Record):
    name: Name
    values: dict[str, AxisValue]


class Level(Record):
    name: Name
    test_sizes: Bounds


class TableRecord(Record):
    title: Text
    entries: Selection
    parts: list[str] = ["estimate", "variance"]


class Linearisation(Record):
    """How variances are derived from weights. `{entry}` is an id, and `{u}` a value per row.

    With `published` and `limit`, the audit asks what the published variance tends to.
    """

    by: Name
    variance: str
    estimated_by: Annotated[list[str], Field(min_length=1)] = ["variance"]
    published: str = ""
    limit: str = ""
    assume: list[str] = []


class Design(Record):
    """What a family's entries have in common."""

    title: str = ""
    summary: str = ""
    keywords: list[str] = Field([], description="Further words by which search finds its entries.")
    population: str = Field("", description='What points are placed in, such as "the forest".')
    nouns: dict[Name, Text] = Field({}, description="What pages call one unit of each level.")
    order: int = Field(100, description="Where the family stands in lists and in the document.")
    levels: Annotated[list[Name], Field(max_length=12)] = []
    test_sizes: dict[Name, Bounds] = {}
    groups: Level | None = None
    rows: Level | None = None
    data: dict[Name, str | Datum] = {}
    draw: dict[Name, DrawRecord] = {}
    sample: dict[Name, str] = Field({}, description="Sets that are made of draws and indicators.")
    error: dict[Name, Error] = {}
    model: dict[Name, str] = {}
    let: dict[Name, str | Let] = {}
    requires: list[str] = []
    grows: str = Field("", description="The level whose units grow in number in a limit.")
    index: dict[Name, Letter] = Field({}, description="The index of each level, in formulas.")
    latex: dict[Name, str] = Field({}, description="LaTeX for the names that draws introduce.")
    setups: list[str] = Field([], description="Kinds of simulation setup that are made for it.")
    dimensions: dict[Name, Bounds] = {}
    assumes: list[str] = []
    cells: list[str] = []
    linearisation: Linearisation | None = None
    axis: list[Axis] = []
    part: list[Part] = []
    table: list[TableRecord] = []
    example: dict[str, str | dict[str, str | float]] = {}
    example_readings: list[dict[str, str | bool | float]] = []


# The keys that a format 1 file cannot have, by record.
SINCE_FORMAT_2: dict[type[Record], tuple[str, ...]] = {
    Design: (
        "levels",
        "test_sizes",
        "data",
        "draw",
        "sample",
        "error",
        "model",
        "let",
        "requires",
        "setups",
        "grows",
        "index",
        "latex",
        "keywords",
        "population",
        "nouns",
    ),
    Claim: ("requires", "only_if"),
    Property: ("requires", "only_if"),
    Quantity: ("over_frame",),
    SymbolRecord: ("variance",),
}


class SpecFile(Record):
    """An estimata spec file."""

    format: Literal[1, 2]
    family: str = ""
    order: int = Field(
        default=1000, description="Where its records stand among those of other files."
    )
    yields: bool = Field(default=False, description="Built in, and gives way to a user's names.")
    later: bool = Field(
        default=False,
        description="Built in, and added to a released family. All such files of a family give "
        "way together, if a user's has one of their names.",
    )
    design: Design | None = None
    work: list[Work] = []
    symbol: list[SymbolRecord] = []
    sample: list[Sample] = []
    quantity: list[Quantity] = []
    condition: list[Condition] = []
    variant: list[Variant] = []
    entry: list[EntryRecord] = []
    default: list[Default] = []
    assessment: list[AssessmentRecord] = []
    claim: list[Claim] = []
    property: list[Property] = []
    erratum: list[Erratum] = []
    departure: list[Departure] = []
    # Checked by `study_models`, which only commands that meet a study need to import.
    study: list[dict[str, object]] = []
