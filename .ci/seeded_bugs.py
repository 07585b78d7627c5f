"""The bugs that .ci/seeded-bugs tries, each with the checks that must all catch it."""

from typing import NamedTuple

CORE, TYPES = "sto-core/src/", "sto-types/src/"

# For each kind of check, the compiler's flags and the test binary.
BUILDS = {
    "loom": ("--cfg loom", "loom"),
    "loom on crossbeam": ("--cfg loom --cfg crossbeam_loom", "loom"),
    "test kit": ("--cfg sto_hostile", "battery"),
    "scripted test": ("", "runtime"),
}


class Bug(NamedTuple):
    name: str
    file: str
    # The code as it is, and the code with the bug. There BUG is true when that bug is on, and RIGHT
    # stands for the code as it is.
    right: str
    wrong: str
    # Each is a kind of check, and a part of the names of its tests.
    checks: list
    # Why those checks cannot see the bug, if they cannot.
    unseen: str = None


def loom(pattern):
    return [("loom", pattern)]


def epoch(pattern):
    return [("loom on crossbeam", pattern)]


def kit(pattern):
    return [("test kit", pattern)]


def script(pattern):
    return [("scripted test", pattern)]


def skipped(name, file, statement, checks, unseen=None):
    return Bug(name, file, statement, "if !BUG { RIGHT }", checks, unseen)


def relaxed(name, file, call, checks, unseen=None):
    """Weakens the ordering that is the last argument of `call`."""
    start = max(call.rfind("("), call.rfind(" ")) + 1
    wrong = f"{call[:start]}if BUG {{ RELAXED }} else {{ {call[start:-1]} }})"
    return Bug(name, file, call, wrong, checks, unseen)


COMMIT, READ, FINISH = (f"{CORE}protocol/{name}.rs" for name in ("commit", "read", "finish"))
VERSION, LOCKS, GRACE = CORE + "version/mod.rs", CORE + "attempt/locks.rs", CORE + "reclaim/grace.rs"
SLEEPS_AGAIN = "a sleeper that sees too little validates before it sleeps again"
FENCED = "a fence of pinning or of SeqCst orders the same accesses"

BUGS = [
    # The commit, and opacity.
    Bug("skip validation", COMMIT, "validate_versions(cx, unchecked, Cause::Validation)", "(BUG || RIGHT)",
        loom("commit::write_skew") + kit("a_mix_of_types")),
    Bug("skip revalidation", READ, "!revalidate(cx, Cause::Read)", "!BUG && RIGHT",
        loom("commit::a_bound_that_revalidation")),
    Bug("skip a brief revalidation", READ, "read.get().version.get().word() == read.get().seen", "BUG || RIGHT",
        script("reads::") + loom("commit::a_reader_never")),
    Bug("ignore another's lock", CORE + "protocol/validate.rs", "word == read.seen\n",
        "(BUG && word & LOCKED != 0) || RIGHT", loom("commit::write_skew")),
    Bug("version before value", COMMIT, "decide(cx, unchecked).then(|| install(cx))",
        "decide(cx, unchecked).then(|| { if BUG && cx.writes.iter().all(|it| it.version().is_some()) {"
        "cx.locks.release(now) } install(cx) })", loom("commit::no_increment")),
    Bug("a light write skips validating its read", LOCKS, "read.get().seen != before", "!BUG && RIGHT",
        loom("commit::no_increment")),
    Bug("no second look at the version", VERSION, "self.0.load(Relaxed) == stamp.0", "BUG || RIGHT",
        loom("commit::a_reader_never")),
    Bug("stamp ignores the clock", LOCKS, "fn release(&self, now: u64) {",
        "RIGHT let now = if BUG { 0 } else { now };", loom("commit::a_bound_that_other")),
    skipped("no predicate upgrade", CORE + "protocol/check.rs",
            "self.cx.reads.push(Read { version, seen: stamp.0 });", loom("commit::crossed_predicates")),
    Bug("revalidation skips predicates", READ, "!upgrade_predicates(cx)", "!BUG && RIGHT",
        loom("commit::a_predicate_is_part")),
    Bug("a swallowed conflict is forgotten", FINISH, "fn commit_with_work(cx: &Context) -> bool {",
        "RIGHT if BUG && cx.status.is_lost() { cx.status.set_fate(Fate::Open); }", script("doomed::")),
    skipped("a lost attempt goes on without reading", CORE + "attempt/context.rs", "self.pace.look_next();",
            script("never_misses_its_own_write")),
    Bug("no rollback", CORE + "api/scope.rs", "!self.keep", "!BUG && RIGHT", kit("inline_boxes")),
    Bug("no absent-key version", TYPES + "hash/absence.rs", "check.read(record.entry.version(), || ())",
        "if BUG { check.stamp(record.entry.version()).map(|stamp| ((), stamp)) } else { RIGHT }",
        loom("hash::")),
    skipped("a swept key leaves no horizon", TYPES + "map/gap.rs",
            "self.horizon.raise(entry.version().stamp());", script("a_key_that_was_swept")),
    Bug("a blind put counts as admitted", TYPES + "map/ops.rs", "if knows == Knows::Value =>",
        "if knows == Knows::Value || (BUG && !entry.is_absent()) =>", loom("hash::a_write_that_races")),

    # Sleeping.
    Bug("a commit ignores sleepers", COMMIT, "| clock::SLEEPERS |", "| if BUG { 0 } else { clock::SLEEPERS } |",
        loom("sleeping::a_commit_wakes")),
    Bug("sleep without validating", FINISH, "if revalidate(cx, Cause::Validation)",
        "if BUG || revalidate(cx, Cause::Validation)", loom("sleeping::a_commit_wakes")),
    skipped("an insert wakes nobody", TYPES + "map/entry.rs", "commit.notify(size, topic);",
            kit("hash_tables_pass")),
    skipped("a read of an own upsert watches nothing", TYPES + "map/entry.rs",
            "tx.watch(unsafe { size.as_ref() }, topic);", kit("hash_tables_pass")),
    skipped("a wake-up is not handed on", CORE + "contention/sleepers.rs", "batons.push(Baton(channel));",
            loom("hands_the_wake_up_on") + script("passes_the_wake_up_on")),

    # Escalation.
    Bug("commit despite an escalation", COMMIT, "now & clock::ESCALATED != 0", "!BUG && RIGHT",
        loom("escalation::an_escalated_transaction_commits")),
    skipped("an escalated read claims nothing", READ, "cx.standing.claim(version);",
            loom("escalation::an_escalated_transaction_commits")),
    Bug("an escalation holds back everyone", CORE + "contention/claims.rs", "has_everything() ||", "BUG || RIGHT",
        loom("escalation::a_commit_on_other_data")),

    # Snapshots.
    Bug("a commit ignores snapshots", COMMIT, "now & clock::SNAPSHOTS != 0", "!BUG && RIGHT",
        loom("snapshots::a_snapshot_that_opens") + kit("inline_boxes")),
    skipped("a commit misses a snapshot that is opening", CORE + "history/mod.rs",
            "ENDS.newest.store(u64::MAX, SeqCst);", loom("snapshots::a_snapshot_that_opens")),
    Bug("a sweep ignores snapshots", TYPES + "map/postponed.rs", "Entry::<I::Value>::is_kept(stamp) &&",
        "!BUG && RIGHT", loom("snapshots::so_does_a_tree") + kit("hash_tables_pass")),
    Bug("a removal kills what a snapshot needs", TYPES + "map/entry.rs", "if flags & KEPT != 0 {",
        "if !BUG && flags & KEPT != 0 {", loom("snapshots::so_does_a_tree") + kit("hash_tables_pass")),
    skipped("a sweep misses a snapshot that is opening", CORE + "history/mod.rs",
            "ENDS.oldest_reading.store(clock::before_reading() | LOW, SeqCst);", loom("is_hidden_from_it")),
    Bug("a sweep counts on the size's unlock", TYPES + "map/postponed.rs",
        "if let Some(postponed) = map.size().postponed() {",
        "assert!(!BUG || map.size().postponed().is_some()); RIGHT", loom("snapshots::a_loser_may_sweep")),
    Bug("a snapshot takes the newest old value", CORE + "history/records.rs", "let mut current =",
        "if BUG { return Some(records[past..].iter_mut().rev().find_map(|it| it.value.lend())); } RIGHT",
        kit("inline_boxes")),
    Bug("closing a snapshot drops a newer one's values", CORE + "history/records.rs", "record.until > now ||",
        "(!BUG && record.until > now) ||", loom("is_recorded_meanwhile")),

    skipped("a split does not tell its sleepers", TYPES + "masstree/trie/insert.rs", "moved.note(&leaf.gap);",
            loom("masstree::a_sleeper_wakes_although_an_insert")),
    skipped("a push does not climb", TYPES + "wrap/locked_heap.rs", "std::mem::swap(&mut *node, &mut *parent);",
            loom("wrap::pushes_that_climb")),
    Bug("a high push shares the top", TYPES + "wrap/heap_claims.rs", "value <= greatest", "BUG || RIGHT",
        loom("wrap::a_peek_sees")),

    # Reclamation.
    Bug("free without waiting", CORE + "reclaim/bin.rs", "(grace::ripe(),",
        "(if BUG { u64::MAX } else { grace::ripe() },", epoch("a_replaced_value")),
    skipped("no pin", GRACE, "std::mem::forget(self.pin.replace(Some(self.handle.pin())));",
            epoch("a_replaced_value")),
    Bug("a snapshot holds nothing", CORE + "reclaim/bin.rs", "ticket <= unheld {", "BUG || RIGHT",
        epoch("a_snapshot_keeps")),

    # Each Release and Acquire of the core.
    relaxed("relaxed unlock", VERSION, "self.0.store(word, Release)", loom("commit::no_increment")),
    skipped("no fence after a read", VERSION, "fence(Acquire);", loom("commit::a_predicate_is_part")),
    skipped("no fence after locking", VERSION, "fence(Release);", loom("commit::a_predicate_is_part"),
            "the fence that stands in for SeqCst follows it"),
    relaxed("relaxed raise of a signal", CORE + "contention/signal.rs", "self.raised.store(true, Release)",
            loom("sleeping::a_commit_wakes"), SLEEPS_AGAIN),
    relaxed("relaxed look at a signal", CORE + "contention/signal.rs", "self.raised.load(Acquire)",
            loom("sleeping::a_commit_wakes"), SLEEPS_AGAIN),
    relaxed("relaxed issue of a ticket", GRACE, "TICKETS.issued.fetch_add(1, AcqRel)",
            epoch("cannot_reach_it"), FENCED),
    relaxed("relaxed look at the last ticket", GRACE, "TICKETS.issued.load(Acquire)",
            epoch("cannot_reach_it"), FENCED),
    relaxed("relaxed marker", GRACE, "tickets.ripe.fetch_max(last, Release)", epoch("ripen"), FENCED),
    relaxed("relaxed look at the ripe ticket", GRACE, "TICKETS.ripe.load(Acquire)", epoch("ripen")),
    relaxed("relaxed end of a hold", CORE + "reclaim/hold.rs", "unwrap_or(u64::MAX), Release)",
            epoch("a_snapshot_keeps"), FENCED),
    relaxed("relaxed look at the holds", CORE + "reclaim/hold.rs", "OLDEST.load(Acquire)", epoch("a_snapshot_keeps")),
]
