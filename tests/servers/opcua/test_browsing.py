"""Browse, TranslateBrowsePathsToNodeIds and Read give each item its own verdict."""

import pytest
from asyncua import ua

from tests.servers.opcua.clocked import Stamps, rig
from tests.servers.opcua.peer import node_id

__all__ = ["rig"]

Ids, Direction = ua.ObjectIds, ua.BrowseDirection


def browse(
    node="lab.T1", direction=Direction.Forward, kind=Ids.HierarchicalReferences, subtypes=True, classes=0
):
    return ua.BrowseDescription(node_id(node), direction, node_id(kind), subtypes, classes)


def path(*names, start=Ids.ObjectsFolder, inverse=False):
    kind = node_id(Ids.HierarchicalReferences)
    steps = [ua.RelativePathElement(kind, inverse, True, ua.QualifiedName(name, 2)) for name in names]
    return ua.BrowsePath(node_id(start), ua.RelativePath(steps))


@pytest.mark.parametrize(
    ("asked", "status", "names"),
    [
        (browse("lab.fan"), "Good", ["value", "status"]),
        (browse("lab.fan", subtypes=False), "Good", []),
        (browse("lab.fan", Direction.Inverse), "Good", ["lab"]),
        (browse("lab.fan", Direction.Both, kind=0), "Good", ["lab", "BaseObjectType", "value", "status"]),
        (browse("lab", classes=ua.NodeClass.Object), "Good", ["Q1", "T1", "fan"]),
        (browse("no.such"), "BadNodeIdUnknown", []),
        (browse(direction=9), "BadBrowseDirectionInvalid", []),
        (browse(kind=Ids.Server), "BadReferenceTypeIdInvalid", []),
    ],
)
def test_browse_gives_the_references_asked_for_or_says_why_not(rig, asked, status, names):
    result, neighbour = rig.ask("Browse", ua.ViewDescription(), 0, [asked, browse()]).response.Results
    assert (result.StatusCode.name, [found.BrowseName.Name for found in result.References]) == (status, names)
    assert neighbour.References


def test_there_are_no_views(rig):
    assert rig.ask("Browse", ua.ViewDescription(node_id("lab")), 0, [browse()]).status == "BadViewIdUnknown"


def test_each_path_is_followed_or_refused_by_itself(rig):
    paths = [
        path("lab", "T1"),
        path("lab", start="lab.T1", inverse=True),
        path(),
        path("lab", "no"),
        path("lab", ""),
    ]
    results = rig.ask("TranslateBrowsePathsToNodeIds", [*paths, path("T1", start="no")]).response.Results
    assert [
        [target.TargetId.Identifier for target in result.Targets] or result.StatusCode.name
        for result in results
    ] == [
        ["lab.T1"],
        ["lab"],
        "BadNothingToDo",
        "BadNoMatch",
        "BadBrowseNameInvalid",
        "BadNodeIdUnknown",
    ]


@pytest.mark.parametrize(
    ("node", "encoding", "status"),
    [
        ("lab.mode", "Default Binary", "Good"),
        ("lab.mode", "Default XML", "BadDataEncodingInvalid"),
        (Ids.Server_ServerStatus, "Default XML", "BadDataEncodingUnsupported"),
    ],
)
def test_a_value_is_read_only_in_the_binary_encoding(rig, node, encoding, status):
    what = ua.ReadValueId(node_id(node), ua.AttributeIds.Value, None, ua.QualifiedName(encoding))
    assert rig.ask("Read", 0, Stamps.Both, [what]).response.Results[0].StatusCode.name == status


def test_a_read_with_a_wrong_age_or_wrong_time_stamps_is_refused(rig):
    what = [ua.ReadValueId(node_id("lab.mode"), ua.AttributeIds.Value)]
    assert rig.ask("Read", -1, Stamps.Both, what).status == "BadMaxAgeInvalid"
    assert rig.ask("Read", 0, Stamps.Invalid, what).status == "BadTimestampsToReturnInvalid"
