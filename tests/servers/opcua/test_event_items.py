"""Event filters and event queues against Part 4, 5.13.1.5, 7.7 and 7.22.3."""

import pytest
from asyncua import ua

from gateway.servers.opcua import limits
from gateway.servers.opcua.events import notice_of
from gateway.tags import Event, EventKind
from tests.servers.opcua.clocked import Mode, rig
from tests.servers.opcua.peer import node_id
from tests.servers.opcua.test_events import LIMIT, SERVER, SHED, element, field, literal

__all__ = ["rig"]

SEVERITY = field("Severity")
NEWS = [(EventKind.STATE, 100), (EventKind.LIMIT, 600), (EventKind.SHED, 900)]


def listen(rig, *where, fields=(SEVERITY,), subscription=None, **options):
    wish = ua.EventFilter(list(fields), ua.ContentFilter(list(where)))
    notifier = ua.AttributeIds.EventNotifier
    return rig.monitor(subscription or rig.subscribe(), SERVER, attribute=notifier, wish=wish, **options)


def announce(rig, news=NEWS):
    for kind, severity in news:
        rig.announce(
            notice_of(Event(time=1e9, source="lab", kind=kind, message=kind.name, severity=severity), ())
        )


def later(index):
    return ua.ElementOperand(index)


def of_type(kind, name):
    return ua.SimpleAttributeOperand(kind, [ua.QualifiedName(name)], ua.AttributeIds.Value)


HIGH, NULL = element("GreaterThan", SEVERITY, literal(500)), element("LessThan", field("Other"), literal(1))


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ([element("Equals", SEVERITY, literal("600"))], [600]),
        ([element("Equals", field("Message"), literal("SHED"))], [900]),
        ([element("Equals", field("EventType"), literal(LIMIT))], [600]),
        ([element("Equals", field("EventType"), literal("text"))], []),
        ([element("LessThanOrEqual", SEVERITY, literal(600.0))], [100, 600]),
        ([element("GreaterThanOrEqual", SEVERITY, literal(600))], [600, 900]),
        ([element("GreaterThan", SEVERITY, literal(SHED))], []),
        ([element("Between", SEVERITY, literal(100), literal(600))], [100, 600]),
        ([element("InList", field("EventType"), literal(SHED), literal(LIMIT))], [600, 900]),
        ([element("IsNull", of_type(SHED, "Severity"))], [100, 600]),
        ([element("Not", later(1)), HIGH], [100]),
        ([element("And", later(1), later(2)), HIGH, element("OfType", literal(LIMIT))], [600]),
        ([element("Not", later(1)), NULL], []),
        ([element("Or", later(1), later(2)), NULL, HIGH], [600, 900]),
        ([element("Not", later(1)), element("And", later(2), later(3)), NULL, HIGH], [100]),
        ([*(element("Not", later(index + 1)) for index in range(490)), HIGH], [600, 900]),
    ],
)
def test_a_where_clause_passes_the_events_for_which_it_is_true(rig, where, expected):
    assert listen(rig, *where).StatusCode.is_good()
    announce(rig)
    assert rig.next_message().events == [[severity] for severity in expected]


@pytest.mark.parametrize(
    ("faulty", "status", "cause"),
    [
        *(
            (
                element(name, field("Message"), literal("a%")),
                "BadMonitoredItemFilterUnsupported",
                "BadFilterOperatorUnsupported",
            )
            for name in ("Like", "Cast", "InView", "RelatedTo", "BitwiseAnd", "BitwiseOr")
        ),
        (element("Equals", SEVERITY), "BadEventFilterInvalid", "BadFilterOperandCountMismatch"),
        (element("Not", later(2)), "BadEventFilterInvalid", "BadFilterOperandInvalid"),
        (element("Not", later(0)), "BadEventFilterInvalid", "BadFilterOperandInvalid"),
        (element("OfType", literal(5)), "BadEventFilterInvalid", "BadFilterOperandInvalid"),
        (element("IsNull", ua.AttributeOperand()), "BadEventFilterInvalid", "BadFilterOperandInvalid"),
    ],
)
def test_a_where_clause_that_cannot_be_worked_out_is_refused_with_the_element_at_fault(
    rig, faulty, status, cause
):
    result = listen(rig, element("Not", later(1)), faulty)
    causes = [found.StatusCode.name for found in result.FilterResult.WhereClauseResult.ElementResults]
    assert (result.StatusCode.name, causes, rig.session.item_count) == (status, ["Good", cause], 0)


def test_a_faulty_field_is_named_and_null_and_only_faulty_fields_are_refused(rig):
    faulty = [of_type(node_id("lab"), "Severity"), ua.SimpleAttributeOperand(SHED, [], 99)]
    assert listen(rig, fields=faulty).StatusCode.name == "BadEventFilterInvalid"
    rig.session.publisher.close()
    result = listen(rig, fields=[SEVERITY, *faulty])
    causes = [code.name for code in result.FilterResult.SelectClauseResults]
    assert (result.StatusCode.name, causes) == (
        "Good",
        ["Good", "BadTypeDefinitionInvalid", "BadAttributeIdInvalid"],
    )
    announce(rig, NEWS[2:])
    assert rig.next_message().events == [[900, None, None]]


@pytest.mark.parametrize(
    ("discard_oldest", "expected"), [(True, ["lost", 4, 5, 6]), (False, [1, 2, 6, "lost"])]
)
def test_a_full_queue_says_once_that_events_were_lost_whatever_the_where_clause(
    rig, monkeypatch, discard_oldest, expected
):
    monkeypatch.setattr(limits, "EVENT_QUEUE_SIZE", 3)
    fields = [SEVERITY, field("EventType")]
    listen(rig, element("OfType", literal(SHED)), fields=fields, discard_oldest=discard_oldest)
    overflow = node_id(ua.ObjectIds.EventQueueOverflowEventType)
    for _ in range(2):
        announce(rig, [(EventKind.SHED, severity) for severity in range(1, 7)])
        assert [
            "lost" if kind == overflow else severity for severity, kind in rig.next_message().events
        ] == expected


@pytest.mark.parametrize(("mode", "kept"), [(Mode.Sampling, [[100], [600], [900]]), (Mode.Disabled, [])])
def test_an_item_that_is_not_reporting_sends_no_events(rig, mode, kept):
    created = listen(rig, subscription=(subscription := rig.subscribe()), mode=mode)
    announce(rig)
    assert rig.next_message().events == []
    rig.set_mode(subscription, created, Mode.Reporting)
    assert rig.next_message().events == kept


def test_values_and_the_events_of_each_item_take_turns_in_messages_that_are_short(rig):
    subscription = rig.subscribe(most=1)
    for name in ("Severity", "SourceName"):
        listen(rig, fields=[field(name)], subscription=subscription)
    rig.monitor(subscription)
    rig.scan(1.0)
    announce(rig)
    replies = [rig.next_message() for _ in range(5)]
    assert [reply.events + reply.values for reply in replies] == [
        [[100]],
        [(1, 21.5)],
        [["lab"]],
        [(1, 1)],
        [[600]],
    ]


def test_only_the_value_of_a_standard_field_is_given(rig):
    base, name = node_id(ua.ObjectIds.BaseEventType), ua.QualifiedName("Severity")
    other_attribute = ua.SimpleAttributeOperand(base, [name], ua.AttributeIds.NodeId)
    other_namespace = ua.SimpleAttributeOperand(
        base, [ua.QualifiedName("Severity", 2)], ua.AttributeIds.Value
    )
    listen(rig, fields=[SEVERITY, other_attribute, other_namespace])
    announce(rig, NEWS[:1])
    assert rig.next_message().events == [[100, None, None]]
