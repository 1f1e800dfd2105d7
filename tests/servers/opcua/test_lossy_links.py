"""Random clients on links that lose answers: what holds whatever happens, and in whatever order."""

import random
from collections import defaultdict
from itertools import pairwise

import pytest
from asyncua import ua

from tests.servers.opcua.clocked import OVERFLOW, ClockedSession, Mode, Stamps

TAGS = ["lab.T1.value", "lab.Q1.value", "lab.T1.target"]
ROOM = 700


class Subscriber:
    """Keeps requests waiting. After a cut it asks for what it missed, or, like open62541, does not."""

    def __init__(self, rig, chance, *, republishes):
        self.rig, self.chance, self.republishes = rig, chance, republishes
        self.most, self.last = {}, {}  # by subscription: notifications in a message, and sequence number
        self.items, self.received = {}, defaultdict(list)  # by handle
        self.waiting, self.to_acknowledge = [], []
        self.counts = dict.fromkeys(TAGS, 100)  # each change of a tag adds one
        self.whole = set()  # the items that have been owed every change
        for name in TAGS:
            rig.scan(100.0, name=name)

    def subscribe(self):
        if len(self.most) < 3:
            most, interval = self.chance.choice([0, 1, 3]), self.chance.choice([50, 200, 1000])
            number = self.rig.subscribe(interval, 3, 10_000, most, self.chance.choice([0, 0, 5]))
            self.most[number], self.last[number] = most, 0

    def _options(self, handle):
        options = {
            "handle": handle,
            "queue": self.chance.choice([1, 2, 5, 100]),
            "sampling": self.chance.choice([0, 0, 0, 300, -1]),
            "discard_oldest": self.chance.random() < 0.5,
            "stamps": Stamps(self.chance.randrange(4)),
            "wish": self.chance.choice([None, ua.DataChangeFilter(1, 1, 0.5)]),
        }
        if options["sampling"] or options["queue"] == 1:
            self.whole.discard(handle)
        return options

    def monitor(self):
        handle, number, name = len(self.items), self.chance.choice(list(self.most)), self.chance.choice(TAGS)
        self.whole.add(handle)
        self.items[handle] = number, self.rig.monitor(number, name, **self._options(handle)), name

    def modify(self):
        handle, (number, created, _) = self.chance.choice(list(self.items.items()))
        assert self.rig.modify(number, created, **self._options(handle)).StatusCode.is_good()

    def switch(self):
        handle, (number, created, _) = self.chance.choice(list(self.items.items()))
        self.rig.set_mode(number, created, mode := self.chance.choice(list(Mode)))
        if mode is Mode.Disabled:
            self.whole.discard(handle)

    def change(self):
        name = self.chance.choice(TAGS)
        for _ in range(self.chance.choice([1, 1, 8])):
            self.counts[name] += 1
            self.rig.scan(float(self.counts[name]), name=name)

    def wait(self):
        self.rig.clock.advance(self.chance.choice([0.03, 0.3, 1.5]))

    def listen(self):
        for reply in [reply for reply in self.waiting if reply.status]:
            self.waiting.remove(reply)
            assert len(reply.encoded) <= ROOM
            self._take(reply.result.SubscriptionId, reply)
        while len(self.waiting) < 4:
            acknowledgements, self.to_acknowledge = self.to_acknowledge, []
            self.waiting.append(self.rig.publish(*acknowledgements, room=ROOM))

    def cut(self):
        """The answers that it has not yet looked at are lost."""
        self.rig.reconnect()
        assert all(reply.status for reply in self.waiting)
        self.waiting = []
        for number in self.most if self.republishes else ():
            while (reply := self.rig.ask("Republish", number, self.last[number] + 1)).status == "Good":
                self._take(number, reply)
            assert reply.status == "BadMessageNotAvailable"

    def _take(self, number, reply):
        sequence_number, changes = reply.message.SequenceNumber, reply.changes
        assert (
            sequence_number == self.last[number] + 1
            if self.republishes
            else sequence_number > self.last[number]
        )
        assert len(changes) <= (self.most[number] or len(changes))
        if changes:
            self.last[number] = sequence_number
            self.to_acknowledge.append((number, sequence_number))
        for change in changes:
            self.received[change.ClientHandle].append(
                (change.Value.Value.Value, change.Value.StatusCode.value)
            )


def live_through(seed, *, republishes):
    chance = random.Random(seed)
    client = Subscriber(ClockedSession(), chance, republishes=republishes)
    client.subscribe()
    client.monitor()
    weights = {
        "subscribe": 1,
        "monitor": 2,
        "modify": 1,
        "switch": 1,
        "change": 12,
        "wait": 8,
        "listen": 8,
        "cut": 2,
    }
    for action in chance.choices(list(weights), list(weights.values()), k=120):
        getattr(client, action)()
    for number, created, _ in client.items.values():
        client.rig.set_mode(number, created, Mode.Reporting)
    calm = 0
    while calm < 10:
        before = dict(client.last)
        client.listen()
        client.rig.clock.advance(0.5)
        calm = calm + 1 if client.last == before else 0
    return client


@pytest.mark.parametrize("republishes", [True, False])
@pytest.mark.parametrize("seed", range(25))
def test_every_item_ends_on_its_tags_present_value_and_none_goes_back(seed, republishes):
    client = live_through(seed, republishes=republishes)
    for handle, (_, _, name) in client.items.items():
        values = [value for value, _ in client.received[handle]]
        assert values == sorted(values)
        assert values[-1] == client.counts[name]
    client.rig.session.publisher.close()
    assert all(reply.status for reply in client.waiting)
    assert not client.rig.feeds._feeds
    assert not any(call.callback for call in client.rig.clock.calls)


@pytest.mark.parametrize("seed", range(25, 50))
def test_a_client_that_asks_again_gets_each_change_once_or_the_overflow_bit_in_its_place(seed):
    client = live_through(seed, republishes=True)
    for handle in client.whole:
        for (before, _), (value, status) in pairwise(client.received[handle]):
            assert value == before + 1 or (value > before and status == OVERFLOW)
