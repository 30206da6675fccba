"""Whatever two windows, another editor and restarts do, all that was typed is on disk, is offered again, or was
discarded on purpose. Each thing that is typed is a number of its own, so that it can be looked for."""

import asyncio
import base64
import itertools
import os
import re
import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from calibrate.workbench.desk import Desk, Order
from calibrate.workbench.disk import ChangedOnDisk
from calibrate.workbench.what_if import control_name

STUDY = """[constants]
v = 1
[space]
table = "t.csv"
[variables]
R = { dist = "normal", mean = 3, sd = 1 }
[factors]
phi = 1
[limit_states]
g = "R * phi + 1e-9 * (v + b)"
"""
WINDOWS, WORK = st.sampled_from([0, 1]), ("text", "scenario", "changes", "proposed")


def marks_in(*things):
    return set(re.findall(r"70\d{4}", repr(things)))


class HereAndNow:
    """A lane without a process."""

    def stop(self, *_):
        pass

    async def do(self, study, job, draft, view):
        return job(draft, view, lambda *_: None)


@dataclass
class Window:
    """It does what the page's script does."""

    desk: Desk
    study: int
    state: dict = field(default_factory=dict)
    earlier: list = field(default_factory=list)

    def __post_init__(self):
        self.state = self.ask("state")

    def ask(self, action, **order):
        order = Order(study=self.study, revision=self.state.get("revision"), **order)
        return asyncio.run(self.desk.carry_out(action, order))

    @property
    def work(self):
        return {key: self.state[key] for key in WORK}

    def send(self, action, **order):
        if (reply := self.ask(action, **order)).get("outdated"):
            self.state = self.ask("branch", **self.work)
            self.study = self.state["study"]
            reply = self.ask(action, **order)
        self.state = reply if "revision" in reply else self.state
        return reply

    def edit(self, **work):
        self.earlier.append(self.work)
        self.state |= work
        self.send("edit", **self.work)


class TwoWindows(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp()).resolve()
        self.environment = mock.patch.dict(os.environ, XDG_STATE_HOME=str(self.root / "state"))
        self.environment.start()
        (self.root / "home").mkdir()
        self.file, self.numbers, self.owed = self.root / "home/s.toml", itertools.count(700_000), set()
        self.file.write_text(STUDY)
        self.file.with_name("t.csv").write_text(f"b\n{self.typed()}\n")
        self.restart()

    def teardown(self):
        self.environment.stop()
        shutil.rmtree(self.root)

    def typed(self):
        self.owed.add(mark := str(next(self.numbers)))
        return mark

    def overtyped(self, window, **work):
        """What a user removes from the page is discarded on purpose."""
        self.owed -= marks_in(window.work) - marks_in(window.work | work)
        window.edit(**work)

    @rule()
    def restart(self):
        """The server is killed, and has no time to keep anything."""
        self.desk = Desk(str(self.file), ())
        self.desk.lanes = dict.fromkeys(self.desk.lanes, HereAndNow())
        self.windows, self.typed_here = [Window(self.desk, 0), Window(self.desk, 0)], set()

    @rule(number=WINDOWS)
    def type_a_line(self, number):
        self.windows[number].edit(text=f"# {self.typed()}\n" + self.windows[number].work["text"])

    @rule(number=WINDOWS)
    def ask_what_if(self, number):
        self.overtyped(self.windows[number], changes={control_name("constants", "v"): self.typed()})

    @rule(number=WINDOWS)
    def propose(self, number):
        self.overtyped(self.windows[number], proposed={"phi": self.typed()})

    @rule(number=WINDOWS)
    def pin(self, number):
        if (window := self.windows[number]).work["changes"]:
            window.earlier.append(window.work)
            assert window.send("pin", name=f"pin-{next(self.numbers) % 1000}")["changes"] == {}

    @rule(number=WINDOWS)
    def undo(self, number):
        if (window := self.windows[number]).earlier:
            self.overtyped(window, **window.earlier.pop())
            window.earlier.pop()

    @rule(number=WINDOWS)
    def upload(self, number):
        window = self.windows[number]
        window.send("edit", **window.work)
        self.owed -= marks_in(self.desk.documents[window.study].draft.uploads)  # the page says that it is replaced
        window.send("tables", files={"t.csv": base64.b64encode(f"b\n{self.typed()}\n".encode()).decode()})

    @rule(number=WINDOWS, answer=st.sampled_from(["cancel", "replace", "reopen"]))
    def save(self, number, answer):
        window = self.windows[number]
        try:
            window.send("save")
        except ChangedOnDisk:
            if answer == "reopen":
                self.windows[number] = Window(self.desk, window.send("reopen")["study"])
            if answer != "replace":
                return
            window.send("save", overwrite=True)
        assert window.state["saved"] and self.file.read_text() == window.work["text"]
        self.typed_here |= marks_in(window.work["text"])

    @rule(number=WINDOWS, like=WINDOWS)
    def open_a_window(self, number, like):
        self.windows[number] = Window(self.desk, self.windows[like].study)

    @rule(is_from_an_old_copy=st.booleans())
    def edit_in_another_program(self, is_from_an_old_copy):
        """What that program overwrites is its own fault, unless it was saved from a window that is still there."""
        if is_from_an_old_copy:
            self.owed -= marks_in(self.file.read_text()) - self.typed_here
        self.file.write_text(f"# {self.typed()}\n" + (STUDY if is_from_an_old_copy else self.file.read_text()))
        self.windows[0].ask("watch")

    @precondition(lambda self: self.desk.offers())
    @rule(number=WINDOWS, which=st.integers(0, 5), is_wanted=st.booleans())
    def take_up_an_offer(self, number, which, is_wanted):
        offer = self.desk.offers()[which % len(self.desk.offers())]
        if is_wanted:
            self.windows[number] = Window(self.desk, self.windows[number].ask("restore", name=offer.key)["study"])
            assert self.windows[number].work == {key: getattr(offer.draft, key) for key in WORK}
        else:
            self.owed -= marks_in(self.desk.unsaved.restored(offer, ()).draft.uploads, offer.draft.text)
            self.owed -= marks_in(offer.draft.changes, offer.draft.proposed)
            self.windows[number].ask("discard", name=offer.key)

    @invariant()
    def nothing_is_lost(self):
        later = Desk(str(self.file), ())
        drafts = [later.unsaved.restored(offer, ()).draft for offer in later.offers()]
        offered = [(draft.text, draft.changes, draft.proposed, draft.uploads) for draft in drafts]
        assert self.owed <= marks_in(offered, [file.read_text() for file in self.file.parent.iterdir()])

    @invariant()
    def a_window_looks_saved_only_if_it_is(self):
        for window in self.windows:
            if window.ask("watch").get("saved"):
                assert self.file.read_text() == window.work["text"]


TestTwoWindows = TwoWindows.TestCase
TestTwoWindows.settings = settings(max_examples=int(os.environ.get("WINDOW_STORIES", 60)), stateful_step_count=25)
