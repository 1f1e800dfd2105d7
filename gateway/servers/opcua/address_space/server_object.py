"""The values of the variables under the Server object (Part 5, 6.3, and Part 11, 5.7.2)."""

import time
from collections.abc import Callable
from dataclasses import fields
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from gateway.protocols.opcua.naming import standard_id
from gateway.servers.opcua import limits
from gateway.servers.opcua.security.identity import PRODUCT

Type = ua.VariantType

PRODUCT_URI = f"urn:{PRODUCT}"

# Optional parts of the standard that asyncua's nodes announce, and that this server does not have.
ABSENT = [
    standard_id(number)
    for number in (
        ObjectIds.DefaultHAConfiguration,
        ObjectIds.DefaultHEConfiguration,
        ObjectIds.OPCUANamespaceMetadata_DefaultAccessRestrictions,
        ObjectIds.OPCUANamespaceMetadata_DefaultRolePermissions,
        ObjectIds.OPCUANamespaceMetadata_DefaultUserRolePermissions,
        ObjectIds.PublishSubscribe,
        ObjectIds.Resources,
        ObjectIds.ServerConfiguration,
        ObjectIds.ServerLog,
        ObjectIds.Server_ServerCapabilities_RoleSet,
        ObjectIds.Server_ServerDiagnostics_SamplingIntervalDiagnosticsArray,
        ObjectIds.Server_ServerRedundancy_RedundantServerArray,
    )
]

_PROFILES = [
    "http://opcfoundation.org/UA-Profile/Server/MicroEmbeddedDevice2017",
    "http://opcfoundation.org/UA-Profile/Server/DataAccess",
]
_NO_LIMIT = 0
_NEVER = datetime(1601, 1, 1, tzinfo=UTC)
_PER_REQUEST = (
    "MaxMonitoredItemsPerCall",
    "MaxNodesPerBrowse",
    "MaxNodesPerMethodCall",
    "MaxNodesPerNodeManagement",
    "MaxNodesPerRead",
    "MaxNodesPerRegisterNodes",
    "MaxNodesPerTranslateBrowsePathsToNodeIds",
    "MaxNodesPerWrite",
)
_HISTORY_NOT_OFFERED = (
    "AccessHistoryEvents",
    "DeleteAtTime",
    "DeleteEvent",
    "DeleteRaw",
    "InsertAnnotation",
    "InsertData",
    "InsertEvent",
    "ReplaceData",
    "ReplaceEvent",
    "UpdateData",
    "UpdateEvent",
)


class ServerObject:
    """What the server says of itself: its status, its capabilities and its counts."""

    def __init__(self, summary: Callable[[], ua.ServerDiagnosticsSummaryDataType], *, history: bool) -> None:
        self._started = datetime.now(UTC)
        release, installed = version(PRODUCT), datetime.fromtimestamp(Path(__file__).stat().st_mtime, UTC)
        build: Any = (PRODUCT_URI, PRODUCT, PRODUCT, release, release, installed)
        self._build = ua.BuildInfo(*build)
        self.fixed = {
            **_under("Server", _general()),
            **_under("Server_ServerStatus", self._lasting_status()),
            **_under("Server_ServerStatus_BuildInfo", _members(self._build)),
            **_under("Server_ServerCapabilities", _capabilities()),
            **_under("HistoryServerCapabilities", _history_capabilities(history)),
            **_under("OPCUANamespaceMetadata", {"StaticStringNodeIdPattern": ua.Variant("", Type.String)}),
        }
        counts = {
            field.name: partial(_count, summary, field.name)
            for field in fields(ua.ServerDiagnosticsSummaryDataType)
        }
        self.changing: dict[ua.NodeId, Callable[[], ua.Variant]] = {
            standard_id(ObjectIds.Server_ServerStatus): self._status,
            standard_id(ObjectIds.Server_ServerStatus_CurrentTime): lambda: ua.Variant(datetime.now(UTC)),
            standard_id(ObjectIds.Server_LocalTime): _time_zone,
            standard_id(ObjectIds.Server_ServerDiagnostics_ServerDiagnosticsSummary): lambda: ua.Variant(
                summary()
            ),
            **_under("Server_ServerDiagnostics_ServerDiagnosticsSummary", counts),
        }

    def _lasting_status(self) -> dict[str, ua.Variant]:
        return {
            "StartTime": ua.Variant(self._started),
            "State": ua.Variant(ua.ServerState.Running.value, Type.Int32),
            "BuildInfo": ua.Variant(self._build),
            "SecondsTillShutdown": ua.Variant(0, Type.UInt32),
            "ShutdownReason": ua.Variant(ua.LocalizedText("")),
        }

    def _status(self) -> ua.Variant:
        status: Any = (self._started, datetime.now(UTC), ua.ServerState.Running, self._build)
        return ua.Variant(ua.ServerStatusDataType(*status))


def _under(parent: str, children: dict[str, Any]) -> dict[ua.NodeId, Any]:
    """By NodeId, from the standard's symbolic names."""
    return {standard_id(getattr(ObjectIds, f"{parent}_{name}")): value for name, value in children.items()}


def _members(structure: Any) -> dict[str, ua.Variant]:
    return {field.name: ua.Variant(getattr(structure, field.name)) for field in fields(structure)}


def _count(summary: Callable[[], ua.ServerDiagnosticsSummaryDataType], name: str) -> ua.Variant:
    return ua.Variant(getattr(summary(), name), Type.UInt32)


def _time_zone() -> ua.Variant:
    local = time.localtime()
    return ua.Variant(ua.TimeZoneDataType(ua.Int16(local.tm_gmtoff // 60), local.tm_isdst > 0))


def _general() -> dict[str, ua.Variant]:
    none = ua.Variant([], Type.ExtensionObject)
    return {
        "Auditing": ua.Variant(False),  # of OPC UA's audit events; the gateway's audit trail is its own
        "EstimatedReturnTime": ua.Variant(_NEVER),
        "UrisVersion": ua.Variant(0, Type.UInt32),
        "ServerRedundancy_RedundancySupport": ua.Variant(ua.RedundancySupport.None_.value, Type.Int32),
        # Nothing is collected for each session or subscription. The summary is kept all the same.
        "ServerDiagnostics_EnabledFlag": ua.Variant(False),
        "ServerDiagnostics_SubscriptionDiagnosticsArray": none,
        "ServerDiagnostics_SessionsDiagnosticsSummary_SessionDiagnosticsArray": none,
        "ServerDiagnostics_SessionsDiagnosticsSummary_SessionSecurityDiagnosticsArray": none,
    }


def _capabilities() -> dict[str, ua.Variant]:
    counts = {
        **{f"OperationLimits_{name}": limits.MAX_ITEMS_PER_REQUEST for name in _PER_REQUEST},
        "OperationLimits_MaxNodesPerHistoryReadData": limits.MAX_HISTORY_NODES,
        "MaxArrayLength": limits.MAX_REQUEST_BYTES,
        "MaxStringLength": limits.MAX_REQUEST_BYTES,
        "MaxByteStringLength": limits.MAX_REQUEST_BYTES,
        "MaxSessions": limits.MAX_SESSIONS,
        "MaxSubscriptions": limits.MAX_SESSIONS * limits.MAX_SUBSCRIPTIONS_PER_SESSION,
        "MaxSubscriptionsPerSession": limits.MAX_SUBSCRIPTIONS_PER_SESSION,
        "MaxMonitoredItems": limits.MAX_MONITORED_ITEMS,
        "MaxMonitoredItemsPerSubscription": limits.MAX_MONITORED_ITEMS_PER_SESSION,
        "MaxMonitoredItemsQueueSize": limits.MAX_QUEUE_SIZE,
        "MaxSelectClauseParameters": limits.MAX_EVENT_FILTER_TERMS,
        "MaxWhereClauseParameters": limits.MAX_EVENT_FILTER_TERMS,
    }
    return {
        **{name: ua.Variant(count, Type.UInt32) for name, count in counts.items()},
        "ServerProfileArray": ua.Variant(_PROFILES, Type.String),
        "LocaleIdArray": ua.Variant(["en"], Type.String),
        "MinSupportedSampleRate": ua.Variant(0.0),  # every change
        "MaxBrowseContinuationPoints": ua.Variant(limits.MAX_BROWSE_CONTINUATION_POINTS, Type.UInt16),
        "MaxQueryContinuationPoints": ua.Variant(0, Type.UInt16),
        "MaxHistoryContinuationPoints": ua.Variant(_NO_LIMIT, Type.UInt16),
        "SoftwareCertificates": ua.Variant([], Type.ExtensionObject),
        "ConformanceUnits": ua.Variant([], Type.QualifiedName),
    }


def _history_capabilities(history: bool) -> dict[str, ua.Variant]:
    return {
        **{f"{name}Capability": ua.Variant(False) for name in _HISTORY_NOT_OFFERED},
        "AccessHistoryDataCapability": ua.Variant(history),
        "ServerTimestampSupported": ua.Variant(history),
        "MaxReturnDataValues": ua.Variant(limits.MAX_HISTORY_VALUES, Type.UInt32),
        "MaxReturnEventValues": ua.Variant(0, Type.UInt32),
    }
