"""A random walk over all that can happen to a gateway, with the rules of safety checked after every step.

The walk keeps its own account of who has asked for what, from the clients' writes, the tags and what the
plant was sent. It never looks at the gateway's record.
"""

import random
from collections import Counter, deque
from dataclasses import replace

from gateway.tags import Mode, Refusal
from rigs.walk.plant import Trouble
from rigs.walk.site import FAILING, FULL, SAFE

MVS = ("u", "v")
LIMITS = ("c.u.low", "c.u.high", "c.u.max_move", "c.v.high", "c.y.high")
TAKES_WRITES = (Trouble.NONE, Trouble.BAD_SENSOR, Trouble.STALE_SENSOR, Trouble.BAD_READ_BACK)
SCANS_TO_DELIVER = 6  # the longest back-off, and one to spare


def looser(tag, new, old):
    return new < old - 1e-9 if tag.endswith(".low") else new > old + 1e-9


class Walk:
    def __init__(self, site, seed):
        self.site, self.plant, self.chance = site, site.plant, random.Random(seed)
        self.seen, self.story = Counter(), deque(maxlen=200)
        self.may_write = set()  # outputs that the gateway may send a safe value
        self.must_make_safe = set()  # and those that a stop must
        self.by_client = set()
        self.owed = {}  # for how many scans each could have been delivered
        self.to_release = set()  # asked for, and not yet seen by a scan
        self.lent = set()  # released, but the gateway's again if that is taken back before the next cycle
        self.outputs_asked = {}
        self.switched_off = set()
        self.may_auto = False
        self.needs_request = False  # even under an unattended start
        self.limits, self.limits_asked, self.stored_limits = {}, {}, set()
        self.ran_on = site.edition
        self.multiplier_model = None  # the gain that the stored multiplier was written for
        self.crashed = False
        self.damaged = set()  # files, since the last start

    def run(self, steps):
        for _ in range(steps):
            actions = self.RUNNING if self.site.scan else self.STOPPED
            (action,) = self.chance.choices(list(actions), list(actions.values()))
            self.plant.writes = []
            try:
                action(self)
            except AssertionError as error:
                raise AssertionError("\n".join([*self.story, f"{action.__name__}: {error}"])) from error
        return self.seen

    def note(self, what, *details):
        self.seen[what] += 1
        self.story.append(" ".join(map(str, (what, *details))))

    # What happens to a gateway that runs.

    def scan(self):
        site, was_shed, beat = self.site, self.has_shed(), self.site["c.heartbeat"]
        site.run(saving=self.chance.random() < 0.7)
        self.note("scan", site["c.state"], site["c.reason_text"], self.plant.writes)
        self.release()
        cycled = site["c.heartbeat"] != beat
        if not self.plant_answers() or self.plant.trouble is Trouble.INTERLOCK:
            self.outputs_asked = {"pump": self.outputs_asked["pump"]} if "pump" in self.outputs_asked else {}
        if cycled:
            self.follow_cycle(was_shed)
        if self.in_local() and (cycled or "u" in self.owed):
            self.disown("u", surely=cycled)
        for write in self.plant.writes:
            self.check_write(write)
        self.outputs_asked.pop("pump", None)
        if cycled:
            self.outputs_asked = {}
        self.check_owed()

    def write_mode(self):
        mode = self.chance.choices(list(Mode), [3, 1, 10, 1])[0]
        refusal = self.site.write("c.mode", int(mode))
        self.note("mode", mode.name, refusal)
        assert mode is not Mode.MANUAL or refusal is None, "manual was refused"
        if refusal is None:
            self.may_auto, self.needs_request = mode is Mode.AUTO, mode is not Mode.AUTO
            if mode in (Mode.MANUAL, Mode.ADVISORY):
                self.to_release |= {("mode", mv) for mv in MVS}
                self.must_make_safe -= set(MVS) - self.by_client
            self.seen["change of mode on a bad disk"] += self.site.room is not None

    def switch(self):
        mv, on = self.chance.choice(MVS), self.chance.random() < 0.7
        was_on, refusal = self.site[f"c.{mv}.on"], self.site.write(f"c.{mv}.on", on)
        self.note("switch", mv, on, refusal)
        assert on or refusal is None, "switching off was refused"
        if refusal is None and on:
            self.switched_off.discard(mv)
        elif refusal is None:
            self.switched_off.add(mv)
            if was_on:
                self.to_release.add(("off", mv))
                self.must_make_safe.discard(mv)
                self.owed.pop(mv, None)

    def write_setting(self):
        tag = self.chance.choice([*LIMITS, "c.y.setpoint", "c.z.setpoint", "c.u.gain_multiplier"])
        bounds = {"low": (0, 25), "max_move": (1, 12), "gain_multiplier": (1, 2)}.get(
            tag.split(".")[2], (25, 100)
        )
        value = self.chance.randint(*bounds)
        before, refusal = self.site[tag], self.site.write(tag, value)
        self.note("setting", tag, value, refusal)
        assert self.site[tag] == (before if refusal else value)
        if refusal is None and tag in LIMITS:
            self.limits[tag] = self.limits_asked[tag] = value
            self.stored_limits.add(tag)
        if refusal is None and tag == "c.u.gain_multiplier":
            self.multiplier_model = self.site.edition.gain
        self.seen["write refused by the disk"] += refusal is Refusal.NOT_STORED

    def set_output(self):
        point, value = self.chance.choice([*MVS, "pump"]), float(self.chance.randint(5, 45))
        refusal = self.site.write("p.pump" if point == "pump" else f"c.{point}.output", value)
        self.note("output", point, value, refusal)
        if refusal is None:
            self.outputs_asked[point] = value

    def stop(self):
        self.release()
        failures, self.crashed = self.site.stop(), False
        self.note("stop", failures, self.plant.writes)
        self.check_closing(failures, may_write=self.may_write)

    def crash(self):
        self.site.crash()
        self.crashed = True
        self.note("crash")

    # What happens at any time.

    def device_fault(self):
        self.plant.trouble = self.chance.choice([Trouble.NONE] * 10 + list(Trouble))
        self.note("device", self.plant.trouble)

    def plc_operator(self):
        """Takes u to local or gives it back, or sets by hand what the gateway is not moving."""
        if self.chance.random() < 0.5:
            self.plant.outputs["remote"] = float(self.chance.random() < 0.8)
        for point in self.plant.inputs.keys() - self.may_write:
            self.plant.inputs[point] = float(self.chance.randint(10, 60))
        self.note("plc", self.plant.outputs["remote"], self.plant.inputs)

    def disk_fault(self):
        self.site.room = self.chance.choice([None] * 4 + [FULL, FAILING])
        self.note("disk", self.site.room)

    # What happens to one that does not run.

    def edit_config(self):
        options = {
            "top": [100, 90, 50, 120],
            "bottom": [0, 0, 10],
            "high": [None, None, 45, 20],
            "y_high": [None, 70, 90],
            "gain": [1.0, 1.0, 1.3],
            "resume": [True, True, False],
            "unattended": [False, False, True],
        }
        key = self.chance.choice(list(options))
        self.site.edition = replace(self.site.edition, **{key: self.chance.choice(options[key])})
        self.note("edit", self.site.edition)

    def damage_file(self):
        """One at most between two starts."""
        name = self.chance.choice(
            ["owned.json", "last-run.json", "memories.db", "running-config.json", "writes.db"]
        )
        path = self.site.folder / name
        if path.exists() and not self.damaged and self.site.room is None:
            path.write_bytes(self.chance.randbytes(path.stat().st_size))
            self.damaged.add(name)
            self.note("damage", name)

    def safe_state(self):
        lost = "owned.json" in self.damaged or not (self.site.folder / "owned.json").exists()
        if lost:
            self.may_write |= set(SAFE)
        failures = self.site.safe_state()
        self.note("safe-state", lost, failures, self.plant.writes)
        self.check_closing(failures, may_write=self.may_write.copy())

    def start(self):
        site, edition = self.site, self.site.edition
        if "owned.json" in self.damaged or not (site.folder / "owned.json").exists():
            # Without its record a gateway can only presume, and after a crash it presumes everything.
            self.may_write, self.owed, self.by_client = set(SAFE), {}, set()
            self.must_make_safe = self.must_make_safe - self.switched_off if self.crashed else set()
        if "writes.db" in self.damaged:
            self.switched_off, self.stored_limits, self.needs_request = set(), set(), False
        site.start()
        self.note("start", site["c.mode"], {tag: site[tag] for tag in LIMITS})
        for mv in self.switched_off:
            assert not site[f"c.{mv}.on"], f"the restart has switched {mv} on"
        if edition.gain != self.multiplier_model:
            assert site["c.u.gain_multiplier"] == 1, "a multiplier has outlived its model"
        self.check_limits_after_start()
        if edition.unattended != self.ran_on.unattended:
            self.needs_request = False  # the config's own `mode` has been edited
        if not edition.resume:
            self.may_auto = False
        self.may_auto |= edition.unattended and not self.needs_request
        assert site["c.mode"] != Mode.AUTO or self.may_auto, "it starts in auto, which nobody has asked for"
        self.seen["resumed in auto"] += site["c.mode"] == Mode.AUTO
        self.may_auto = site["c.mode"] == Mode.AUTO
        self.ran_on, self.outputs_asked, self.to_release, self.damaged = edition, {}, set(), set()
        self.owed = dict.fromkeys(self.owed, 0)

    RUNNING = {  # noqa: RUF012
        scan: 62,
        write_mode: 8,
        switch: 3,
        write_setting: 5,
        set_output: 4,
        device_fault: 7,
        plc_operator: 2,
        disk_fault: 2,
        stop: 1,
        crash: 1.5,
    }
    STOPPED = {  # noqa: RUF012
        start: 8,
        safe_state: 3,
        edit_config: 5,
        damage_file: 0.6,
        device_fault: 2,
        plc_operator: 1,
        disk_fault: 1,
    }

    # The account.

    def has_shed(self):
        return (self.site["c.reason_text"] or "").startswith(("Shed", "Test stopped"))

    def plant_answers(self):
        return self.plant.trouble not in (Trouble.OFFLINE, Trouble.RAISES)

    def in_local(self):
        return self.plant_answers() and not self.plant.outputs["remote"]

    def disown(self, point, *, surely=True):
        if surely:
            self.may_write.discard(point)
        self.must_make_safe.discard(point)
        self.by_client.discard(point)
        self.owed.pop(point, None)

    def release(self):
        for request, mv in self.to_release:
            if request == "off":
                released = mv in self.switched_off
            else:
                kept = mv in self.by_client or self.site[f"c.{mv}.safe_value_owed"]
                kept |= self.site["p.connected"] is None  # before the first scan no tag says what is owed
                released = self.site["c.mode"] < Mode.AUTO and not kept
            if released:
                self.lent |= {mv} & self.may_write
                self.disown(mv)
        self.to_release = set()
        if self.site["c.mode"] >= Mode.AUTO:
            self.may_write |= self.lent - self.switched_off

    def follow_cycle(self, was_shed):
        site, text, self.lent = self.site, self.site["c.reason_text"], set()
        usable = [mv for mv in MVS if site[f"c.{mv}.on"] and not (mv == "u" and self.in_local())]
        assert site["c.state"] != Mode.AUTO or self.may_auto, "it is in auto, which nobody has asked for"
        if site["c.state"] >= Mode.AUTO or text.startswith("Holding") or (self.has_shed() and not was_shed):
            self.may_write |= set(usable)
        if text.startswith(("Shed", "Auto refused")):
            self.may_auto, self.needs_request = False, True
        if self.has_shed() and not was_shed:
            self.seen["shed"] += 1
            self.owed |= dict.fromkeys(usable, 0)
            self.must_make_safe |= set(usable)
            self.by_client -= set(usable)

    # The rules.

    def check_write(self, write):
        point, site = write.point, self.site
        if write.is_safe_value:
            assert point in self.may_write, f"{point} got a safe value, and is not the gateway's"
            assert write.value == SAFE[point]
            return
        self.owed.pop(point, None)
        self.may_write.add(point)
        self.must_make_safe.add(point)
        if self.outputs_asked.get(point) == write.value:
            self.by_client.add(point)
            return
        self.by_client.discard(point)
        self.seen["move"] += 1
        assert site["c.state"] >= Mode.AUTO, f"{point} was moved in manual"
        assert point not in self.switched_off, f"{point} was moved while off"
        blind = (Trouble.OFFLINE, Trouble.RAISES, Trouble.INTERLOCK, Trouble.BAD_SENSOR, Trouble.STALE_SENSOR)
        assert self.plant.trouble not in blind, f"{point} was moved on a bad reading"
        if point == "u":
            assert self.plant.trouble is not Trouble.BAD_READ_BACK, "u was moved without a read-back"
            assert not self.in_local(), "u was moved in local"
        if site["c.state"] == Mode.TEST and write.value == SAFE[point]:
            return  # a test that gives up
        # A read-back this near its command is taken for it.
        slack = (self.site.edition.top + self.site.edition.bottom if point == "u" else 100) / 50 + 1e-6
        low, high = site[f"c.{point}.low"], site[f"c.{point}.high"]
        assert abs(write.value - write.before) <= site[f"c.{point}.max_move"] + slack, "too large a move"
        assert write.value >= min(low, write.before - slack * (write.before < low + slack)) - 1e-6, (
            "below low"
        )
        assert write.value <= max(high, write.before + slack * (write.before > high - slack)) + 1e-6, (
            "above high"
        )

    def check_owed(self):
        for point in list(self.owed):
            if self.plant.inputs[point] == SAFE[point]:
                del self.owed[point]
                self.seen["owed value delivered"] += 1
                if self.site["c.mode"] < Mode.AUTO or point == "pump":
                    self.must_make_safe.discard(point)
                continue
            if self.plant.trouble is Trouble.LOSES and abs(self.plant.inputs[point] - SAFE[point]) < 3:
                self.disown(point, surely=False)  # within its band, and nothing says that writes are lost
                continue
            tags = ["p"] if point == "pump" else ["p", "c", f"c.{point}"]
            assert all(self.site[f"{tag}.safe_value_owed"] for tag in tags), (
                f"no tag says that {point} is owed"
            )
            self.owed[point] = self.owed[point] + 1 if self.plant.trouble in TAKES_WRITES else 0
            assert self.owed[point] < SCANS_TO_DELIVER, f"the safe value of {point} is forgotten"

    def check_closing(self, failures, may_write):
        for write in self.plant.writes:
            assert write.point in may_write, f"{write.point} was written at a stop, and is not the gateway's"
            assert write.value == SAFE[write.point]
            assert write.point != "u" or not self.in_local(), "u was written in local"
        if self.in_local():
            self.disown("u", surely=False)
        unsafe = {point for point in self.must_make_safe if abs(self.plant.inputs[point] - SAFE[point]) >= 3}
        if self.plant.trouble is not Trouble.INTERLOCK:
            assert failures or not unsafe, f"{unsafe} is said to be safe, and is not"
            assert self.plant.trouble not in TAKES_WRITES or not unsafe, f"{unsafe} was not made safe"
        self.by_client = set()
        if failures:
            self.seen["stop that left a value owed"] += 1
            self.owed, self.must_make_safe = dict.fromkeys(unsafe, 0), unsafe
        else:
            self.may_write, self.must_make_safe, self.owed = set(), set(), {}

    def check_limits_after_start(self):
        site, before, now = self.site, self.ran_on, self.site.edition
        edited = {"c.u.high": before.high != now.high, "c.y.high": before.y_high != now.y_high}
        for tag, old in self.limits.items():
            # A clamp that a bad disk could not store gives way to the operator's own value again.
            as_asked = (
                tag in self.stored_limits and site[tag] == self.limits_asked[tag] and not edited.get(tag)
            )
            if as_asked or not looser(tag, site[tag], old):
                continue
            self.seen["limit loosened by an edit"] += 1
            if "last-run.json" not in self.damaged:
                assert site["c.mode"] != Mode.AUTO, f"it starts in auto although {tag} is looser"
            gave_way = tag == "c.u.low" and site[tag] == site["c.u.high"]
            gave_way |= tag == "c.u.high" and site[tag] == site["c.u.low"]
            assert tag not in self.stored_limits or edited.get(tag) or gave_way, f"{tag} was loosened unasked"
        self.stored_limits -= {tag for tag, changed in edited.items() if changed}
        self.limits = {tag: site[tag] for tag in LIMITS}
