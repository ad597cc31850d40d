//! Two or three nodes serve the simulated country while things go wrong.

use std::{
    cell::RefCell,
    rc::Rc,
    sync::{Arc, Mutex, atomic::Ordering::Relaxed},
    thread,
    time::Duration,
};

use fastrand::Rng;
use tokio::{
    task::spawn_local,
    time::{Instant, sleep, sleep_until},
};

use super::{
    model::Wire,
    site::{Site, in_virtual_time},
};
use crate::{
    call::{
        Time,
        world::{Answer, Event, Judge, Query, Script, Tally, setting},
    },
    journal::Journal,
};

const CALLS: usize = 100;
/// No node with a sound link may be degraded longer, once its own troubles are over.
const RECOVERY: Duration = Duration::from_secs(10);
const LONGEST_REPLY: Duration = Duration::from_millis(1300);

/// A report that a node has taken.
struct Taken {
    index: usize,
    exchange: Option<uuid::Uuid>,
    at: Time,
    /// The process that has it in memory, and the node whose spool may hold it.
    process: Arc<Journal>,
    node: usize,
}

/// When a node was last seen ready, and which of its processes that was.
type Ready = (Instant, Arc<Journal>);

struct Run {
    site: Rc<Site>,
    script: Script,
    taken: RefCell<Vec<Taken>>,
    tally: RefCell<Tally>,
    /// For each node, the last moment at which it had a fault of its own.
    troubled_at: RefCell<Vec<Instant>>,
    ready_at: RefCell<Vec<Option<Ready>>>,
    faults: RefCell<Vec<String>>,
    failure: RefCell<Option<String>>,
}

impl Run {
    fn fail(&self, cause: String) {
        self.failure.borrow_mut().get_or_insert(cause);
    }

    /// One fault of one node after another. Only one restores the database, which all of them feel.
    async fn trouble(self: Rc<Self>, n: usize, mut rng: Rng, until: Instant) {
        let (site, node) = (&self.site, &self.site.nodes[n]);
        loop {
            sleep(Duration::from_millis(rng.u64(500..90_000))).await;
            if Instant::now() >= until {
                return;
            }
            let longest = if rng.u8(..5) == 0 { 200_000 } else { 20_000 };
            let (fault, lasts) = (rng.u8(..12), Duration::from_millis(rng.u64(100..longest)));
            self.troubled_at.borrow_mut()[n] = Instant::now() + lasts;
            let wires = [
                Wire::Cut,
                Wire::Silent,
                Wire::CutAfterAppend,
                Wire::SilentAfterAppend,
                Wire::SilentWithLock,
            ];
            let wire = wires[rng.usize(..wires.len())];
            let what = match fault {
                0..5 => format!("{wire:?}"),
                5 => {
                    node.link.borrow_mut().round_trip = Duration::from_millis(rng.u64(50..400));
                    "a slow link".into()
                }
                6 => {
                    node.kill();
                    "killed".into()
                }
                7 | 8 => format!("{wire:?}, and restarted half way"),
                9 => {
                    node.disk.borrow_mut().is_full = true;
                    format!("{wire:?}, with a full spool")
                }
                10 => {
                    node.offset.store(-rng.i64(1..900), Relaxed);
                    format!("{wire:?}, with its clock stepped back")
                }
                _ if n == 0 => {
                    site.server
                        .borrow_mut()
                        .restore(Instant::now() - lasts.min(site.began.elapsed()));
                    self.troubled_at
                        .borrow_mut()
                        .iter_mut()
                        .for_each(|at| *at = Instant::now().max(*at));
                    "the database lost the commits of that long".into()
                }
                _ => {
                    node.link.borrow_mut().epoch += 1;
                    "its idle connection closed".into()
                }
            };
            self.faults
                .borrow_mut()
                .push(format!("{} node {n} for {lasts:?}: {what}", site.now().format("%T")));
            if matches!(fault, 0..5 | 7..11) {
                node.set(wire);
            }
            sleep(lasts / 2).await;
            if matches!(fault, 7 | 8) {
                node.kill();
                site.start(n);
            }
            sleep(lasts / 2).await;
            node.set(Wire::Open);
            node.link.borrow_mut().round_trip = Duration::ZERO;
            node.disk.borrow_mut().is_full = false;
            node.offset.store(0, Relaxed);
            site.start(n);
        }
    }

    /// Every outage ends, and no node holds up another.
    async fn watch(self: Rc<Self>) {
        loop {
            sleep(Duration::from_millis(250)).await;
            for (n, node) in self.site.nodes.iter().enumerate() {
                let ready_at = &mut self.ready_at.borrow_mut()[n];
                *ready_at = node
                    .journal()
                    .filter(|_| node.is_ready())
                    .map(|j| (Instant::now(), j))
                    .or(ready_at.take());
                let troubled_at = self.troubled_at.borrow()[n];
                if ready_at.as_ref().map_or(troubled_at, |(at, _)| troubled_at.max(*at)).elapsed()
                    > RECOVERY
                {
                    self.fail(format!(
                        "{} node {n} is still degraded",
                        self.site.now().format("%T")
                    ));
                }
            }
        }
    }

    async fn serve(self: Rc<Self>, event: usize, n: usize, journal: Arc<Journal>) {
        let began = Instant::now();
        match &self.script.events[event].1 {
            Event::Report(index) => {
                let (at, mut exchange) = (self.site.now(), None);
                let report = |at, id: uuid::Uuid| {
                    exchange = Some(uuid::Uuid::from_u128(id.as_u128() - 1));
                    self.script.report(*index, at, id)
                };
                // One that was never acknowledged may count too, so the judge hears of it either way.
                let is_taken = self.site.report(&journal, report).await.is_ok();
                let exchange = exchange.filter(|_| is_taken);
                self.taken.borrow_mut().push(Taken {
                    index: *index,
                    exchange,
                    at,
                    process: journal,
                    node: n,
                });
                self.tally.borrow_mut().events += 1;
            }
            Event::Query(query) => self.ask(query, n, &journal).await,
        }
        if began.elapsed() > LONGEST_REPLY * 2 {
            self.fail(format!(
                "{} a reply of node {n} took {:?}",
                self.site.now().format("%T"),
                began.elapsed()
            ));
        }
    }

    /// An answer is judged by the reports that its node could have known of when it was asked: those
    /// that it took itself, and those in the database, unless it could not reach that.
    async fn ask(&self, query: &Query, n: usize, journal: &Arc<Journal>) {
        let (asked_at, known) = (Instant::now(), self.taken.borrow().len());
        let was_ready = journal.status().is_ready;
        let last_ready =
            self.ready_at.borrow()[n].clone().filter(|(_, process)| Arc::ptr_eq(process, journal));
        let Ok(found) = self.site.query(journal, &query.target).await else { return };
        let mut judge = Judge::new(&self.script);
        let (server, disk) = (self.site.server.borrow(), self.site.nodes[n].disk.borrow());
        let reached_until = match was_ready && journal.status().is_ready {
            true => Some(asked_at),
            // It takes a node a moment to notice that it has been cut off.
            false => last_ready.and_then(|(at, _)| at.checked_sub(Duration::from_secs(2))),
        };
        let committed: std::collections::HashSet<_> = (server.commits.iter())
            .filter(|commit| Some(commit.at) < reached_until)
            .flat_map(|commit| commit.batch.exchanges.iter().map(|(header, _)| header.id))
            .collect();
        for (place, taken) in self.taken.borrow().iter().enumerate() {
            let is_spooled = |id: uuid::Uuid| {
                let id = id.to_string();
                taken.node == n
                    && disk
                        .entries
                        .values()
                        .any(|entry| entry.windows(id.len()).take(40).any(|w| w == id.as_bytes()))
            };
            let is_known = |id| {
                Arc::ptr_eq(&taken.process, journal) || committed.contains(&id) || is_spooled(id)
            };
            match place < known && taken.exchange.is_some_and(is_known) {
                true => judge.arrived(taken.index, taken.at, None),
                false => judge.may_have_arrived(taken.index, taken.at),
            }
        }
        let answer = found.ok().map(|found| Answer::of(&found.call));
        if let Err(story) =
            judge.answered(query, answer, self.site.now(), &mut self.tally.borrow_mut())
        {
            self.fail(format!("{story} from node {n}"));
        }
    }
}

async fn play(seed: u64) -> Result<Tally, String> {
    let mut rng = Rng::with_seed(seed);
    let (nodes, is_spread) = (rng.usize(2..=3), rng.bool());
    let site = Site::new(nodes, "");
    let run = Rc::new(Run {
        script: Script::new(seed, CALLS),
        taken: RefCell::default(),
        tally: RefCell::default(),
        troubled_at: vec![Instant::now(); nodes].into(),
        ready_at: vec![None; nodes].into(),
        faults: RefCell::default(),
        failure: RefCell::default(),
        site: site.clone(),
    });
    let instant = |at: Time| site.began + (at - Script::start()).to_std().unwrap();
    let end = instant(run.script.events.last().unwrap().0);
    let troubles: Vec<_> =
        (0..nodes).map(|n| spawn_local(run.clone().trouble(n, rng.fork(), end))).collect();
    spawn_local(run.clone().watch());

    // A proxy sends all to one node while that runs, or spreads it over all.
    let mut active = 0;
    for (event, (at, _)) in run.script.events.iter().enumerate() {
        sleep_until(instant(*at)).await;
        let first = if is_spread { rng.usize(..nodes) } else { active };
        let running = (0..nodes)
            .map(|n| (first + n) % nodes)
            .find_map(|n| Some((n, site.nodes[n].journal()?)));
        if let Some((n, journal)) = running {
            active = n;
            spawn_local(run.clone().serve(event, n, journal));
        }
    }
    for trouble in troubles {
        trouble.await.unwrap();
    }
    sleep(RECOVERY * 2).await;
    match run.failure.take().map_or_else(|| site.check_record(), Err) {
        Ok(()) => Ok(run.tally.take()),
        Err(cause) => Err(format!("{}\n{cause}", run.faults.borrow().join("\n"))),
    }
}

/// `FAULT_SEEDS` asks for a longer run, and `FAULT_SEED` replays one seed.
#[test]
fn under_faults_no_avoidable_wrong_caller_is_given_nothing_is_lost_and_every_outage_ends() {
    let seeds =
        setting("FAULT_SEED").map_or(0..setting("FAULT_SEEDS").unwrap_or(2), |seed| seed..seed + 1);
    let (seeds, stories) = (Mutex::new(seeds), Mutex::new(String::new()));
    let work = || {
        for seed in std::iter::from_fn(|| seeds.lock().unwrap().next()) {
            match in_virtual_time(play(seed)) {
                Ok(tally) => assert!(tally.right > 0, "seed {seed} gave no answers"),
                Err(story) => stories.lock().unwrap().push_str(&format!(
                    "{story}\nTo replay: FAULT_SEED={seed} cargo test --lib under_faults\n\n"
                )),
            }
        }
    };
    thread::scope(|scope| {
        (0..thread::available_parallelism().unwrap().get()).for_each(|_| _ = scope.spawn(work));
    });
    let stories = stories.into_inner().unwrap();
    assert!(stories.is_empty(), "{stories}");
}
