"""What a client may ask for. These bound what one that was killed goes on costing, and for how long."""

from collections.abc import Sequence

from asyncua.common.utils import ServiceError
from asyncua.ua.status_codes import StatusCodes

MAX_CONNECTIONS = 100
MAX_SECONDS_WITHOUT_SESSION = 30
MIN_CHUNK_BYTES = 1024
MAX_CHUNK_BYTES = 65_535
MAX_REQUEST_BYTES = 4 * 2**20
MAX_REQUEST_CHUNKS = 1024
MAX_WAITING_CHUNKS = 256
MAX_UNSENT_BYTES = 16 * 2**20
MAX_ITEMS_PER_REQUEST = 10_000
MAX_HISTORY_NODES = 100
MAX_HISTORY_VALUES = 5000  # in one answer, shared among its nodes
MAX_BROWSE_CONTINUATION_POINTS = 100

MAX_SESSIONS = 50
MAX_SESSIONS_PER_CONNECTION = 10
SECONDS_TO_ACTIVATE = 5  # for so long, a new session is the last to give way
MIN_SESSION_TIMEOUT_MS = 5_000
MAX_SESSION_TIMEOUT_MS = 60_000

MAX_SUBSCRIPTIONS_PER_SESSION = 50
MIN_PUBLISHING_INTERVAL_MS = 50
# A quiet subscriber sends a request only when its last one is answered, and must do so to keep its session.
MAX_SILENCE_MS = MAX_SESSION_TIMEOUT_MS // 3
MAX_LIFETIME_COUNT = 15_000
SPARE_PUBLISH_REQUESTS = 9  # that may wait, beyond one for each subscription
MAX_NOTIFICATION_BYTES = 512 * 2**10  # in one answer to Publish

MAX_MONITORED_ITEMS_PER_SESSION = 25_000
MAX_MONITORED_ITEMS = 100_000
MAX_SAMPLING_INTERVAL_MS = 3_600_000
REVIEW_INTERVAL_MS = 1000  # of sessions, and of the few attributes that change but are not tags
MAX_QUEUE_SIZE = 100
MAX_EVENT_ITEMS_PER_SUBSCRIPTION = 100
EVENT_QUEUE_SIZE = 1000
MAX_EVENT_FILTER_TERMS = 1000


def check_count(items: Sequence[object] | None, most: int = MAX_ITEMS_PER_REQUEST) -> None:
    if not items:
        raise ServiceError(StatusCodes.BadNothingToDo)
    if len(items) > most:
        raise ServiceError(StatusCodes.BadTooManyOperations)
