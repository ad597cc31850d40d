//! The measurements. `docs/performance.md` gives the method in words.

use std::{cell::Cell, io::IsTerminal, time::Duration};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use super::{
    Options,
    figures::{Figures, Overload, Rated, Soak, Stored, TwoNodes},
    flood,
    node::{Beside, Node},
    purge, redirects,
    site::Site,
};
use crate::{
    call::{LocType, Trigger},
    cli::output::complain,
    simulate::{
        crowd::{Caller, Verdict, Wire},
        load::{Outcome, Plan, drive},
    },
};

/// More than the gateway lets wait, or the surplus would queue unseen in the generator.
const OVERLOAD_CONNECTIONS: usize = 8000;
/// Less than a connection may stay silent.
const ACCEPT_DEADLINE: Duration = Duration::from_secs(8);
/// Callers in each report that fills the database.
const FILL: u64 = 20;
/// A whole call is an origination, a query, a handover, another query and a release.
const MESSAGES_PER_CALL: f64 = 5.0;

/// A gateway, and the callers that it has seen.
struct Run<'a> {
    site: Site,
    options: &'a Options,
    wires: Vec<Wire>,
    /// The callers from the first number up to the second are in live calls.
    live: Cell<(u64, u64)>,
}

/// Shows what is being measured: as a spinner on a terminal, and otherwise as a line.
async fn phase<T>(name: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
    let spinner = ProgressBar::new_spinner()
        .with_style(ProgressStyle::with_template("{spinner} {msg}, {elapsed}")?)
        .with_message(name.to_owned());
    spinner.enable_steady_tick(Duration::from_millis(250));
    if !std::io::stderr().is_terminal() {
        complain(&format!("{name}..."));
    }
    let outcome = work.await.with_context(|| name.to_owned());
    spinner.finish_and_clear();
    outcome
}

pub async fn take(options: &Options) -> Result<Figures> {
    let mut run = phase("Starting a throwaway gateway", Run::start(options)).await?;
    let idle_memory_mb = run.site.node.memory()?;
    // A machine's speed drifts, so each measure stands right beside its yardstick, round after round.
    let (mut baselines, mut commits_ms) = (Vec::new(), Vec::new());
    let [
        mut new_calls,
        mut last_answers,
        mut one_client,
        mut redirected,
        mut one_redirect,
        mut pooled,
    ] = [const { Vec::new() }; 6];
    for round in 1..=options.rounds {
        if round > 1 {
            drop(run);
            run = Run::start(options).await?;
        }
        let measuring = async {
            let keyless = redirects::take_keyless(options).await?;
            let new = run.new_calls().await?;
            pooled.push((keyless, keyless.per_second / new.per_second));
            let baseline = run.baseline(options.connections.into()).await?;
            let last = run.last_answers(options.connections.into()).await?;
            let commit_ms = 1000.0 / run.baseline(1).await?;
            let alone = run.last_answers(1).await?;
            new_calls.push((new, new.per_second / baseline));
            last_answers.push((last, last.per_second / baseline));
            one_client.push((alone, alone.latency.p50_ms / commit_ms));
            let (many, alone) = redirects::take(options).await?;
            redirected.push((many, many.per_second / new.per_second));
            one_redirect.push((alone, alone.latency.p50_ms / commit_ms));
            baselines.push(baseline);
            commits_ms.push(commit_ms);
            Ok(())
        };
        phase(
            &format!("New calls, baseline, LAST answers and redirects, round {round}"),
            measuring,
        )
        .await?;
    }
    let two_nodes = phase("Two nodes at once", compare_nodes(options)).await?;
    let flood = phase("A flood of forms", flood::take(options)).await?;
    let mean = |all: Vec<f64>| all.iter().sum::<f64>() / all.len() as f64;
    let fixed_rate = phase("A fixed arrival rate", run.fixed_rate()).await?;
    let rebids = phase("Simultaneous rebids", run.rebids()).await?;
    let mut figures = Figures {
        connections: options.connections,
        baseline_per_second: mean(baselines),
        baseline_commit_ms: mean(commits_ms),
        new_calls: Rated::median(new_calls)?,
        last_answers: Rated::median(last_answers)?,
        one_client: Rated::median(one_client)?,
        redirects: Rated::median(redirected)?,
        one_redirect: Rated::median(one_redirect)?,
        pool_keys: Rated::median(pooled)?,
        flood,
        two_nodes,
        offered_per_second: options.rate,
        fixed_rate,
        rebids,
        idle_memory_mb,
        overload: None,
        stored: None,
        soak: None,
    };
    if options.overload {
        let offered = 3.0 * figures.new_calls.outcome.per_second;
        figures.overload = Some(phase("Overload", run.overload(offered)).await?);
    }
    drop(run);
    if let Some(ended) = options.stored {
        figures.stored = Some(Run::start(options).await?.stored(ended).await?);
    }
    if let Some(period) = options.soak {
        figures.soak = Some(phase("The soak", Run::start(options).await?.soak(period)).await?);
    }
    Ok(figures)
}

/// New calls with the connections split between two nodes, beside the same on one.
async fn compare_nodes(options: &Options) -> Result<TwoNodes> {
    let (mut rounds, mut least_share) = (Vec::new(), 1f64);
    for _ in 0..options.rounds {
        let alone = Run::start(options).await?.new_calls().await?;
        let run = Run::start(options).await?;
        let second = run.site.second_node().await?;
        let load = async |node: &Node, parity: u64| {
            let mut wires = node.wires(options.connections.div_ceil(2).into()).await?;
            let act = async |wire: &mut Wire, index| {
                wire.report(Trigger::Origination, &[Caller::nth(2 * index + parity)]).await
            };
            let outcome = drive(&mut wires, run.options.plan(), act).await?;
            ensure!(node.gauge("lrf_degraded").await? == 0.0, "a node was kept from the database");
            Ok(outcome)
        };
        let (a, b) = tokio::try_join!(load(&run.site.node, 0), load(&second, 1))?;
        let (slower, per_second) =
            (if a.per_second < b.per_second { a } else { b }, a.per_second + b.per_second);
        least_share = least_share.min(slower.per_second / per_second);
        let both = Outcome {
            served: a.served + b.served,
            refused: a.refused + b.refused,
            per_second,
            ..slower
        };
        rounds.push((both, per_second / alone.per_second));
    }
    Ok(TwoNodes { new_calls: Rated::median(rounds)?, least_share })
}

impl<'a> Run<'a> {
    async fn start(options: &'a Options) -> Result<Self> {
        let site = Site::start(&options.folder(), Beside::Nothing).await?;
        Ok(Self { site, options, wires: Vec::new(), live: Cell::default() })
    }

    /// New connections each time, since the gateway closes those that stay silent.
    async fn connect(&mut self, count: usize) -> Result<()> {
        self.wires.clear();
        self.site.settle().await?;
        self.wires = self.site.node.wires(count).await?;
        // The kernel completes a connection before the gateway has accepted it.
        let began = tokio::time::Instant::now();
        while self.site.node.gauge("lrf_connections").await? < count as f64 {
            ensure!(
                began.elapsed() < ACCEPT_DEADLINE,
                "the gateway does not keep {count} connections; raise the hard limit of `ulimit -n`"
            );
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        Ok(())
    }

    async fn baseline(&self, clients: usize) -> Result<f64> {
        self.site.settle().await?;
        self.site.baseline(clients, self.options.plan().duration).await
    }

    async fn new_calls(&mut self) -> Result<Outcome> {
        let outcome = self.originate(self.options.connections.into(), self.options.plan()).await?;
        ensure!(outcome.refused == 0, "the gateway refused reports below its limits");
        Ok(outcome)
    }

    async fn originate(&mut self, connections: usize, plan: Plan) -> Result<Outcome> {
        self.connect(connections).await?;
        let (first, next) = self.live.get();
        let outcome = drive(&mut self.wires, plan, async |wire, index| {
            wire.report(Trigger::Origination, &[Caller::nth(next + index)]).await
        })
        .await?;
        self.live.set((first, next + outcome.served + outcome.refused));
        Ok(outcome)
    }

    /// The live callers, in an order that has nothing to do with that of their calls.
    fn any_live(&self) -> impl Fn(u64) -> Caller + use<> {
        let (first, next) = self.live.get();
        move |index| Caller::nth(first + index * 7_368_787 % (next - first).max(1))
    }

    async fn last_answers(&mut self, connections: usize) -> Result<Outcome> {
        self.connect(connections).await?;
        let (plan, caller) = (self.options.plan(), self.any_live());
        drive(&mut self.wires, plan, async |wire, index| {
            wire.ask(LocType::Last, caller(index)).await
        })
        .await
    }

    /// A new call, then a query about some live one, and so on.
    async fn fixed_rate(&mut self) -> Result<Outcome> {
        self.connect(256).await?;
        let (plan, caller, (_, next)) = (
            Plan { rate: Some(self.options.rate.into()), ..self.options.plan() },
            self.any_live(),
            self.live.get(),
        );
        let act = async |wire: &mut Wire, index| match index % 2 {
            0 => wire.report(Trigger::Origination, &[Caller::nth(next + index / 2)]).await,
            _ => wire.ask(LocType::Last, caller(index)).await,
        };
        let outcome = drive(&mut self.wires, plan, act).await?;
        self.live.set((self.live.get().0, next + (outcome.served + outcome.refused).div_ceil(2)));
        Ok(outcome)
    }

    async fn rebids(&mut self) -> Result<Outcome> {
        let (count, (_, first)) = (self.options.rebids, self.live.get());
        self.originate(self.options.connections.into(), Plan::counting(count.into())).await?;
        (0..count.into())
            .for_each(|index| self.site.gmlc.attach(&Caller::nth(first + index).phone()));
        self.connect(count.into()).await?;
        // All are due at the same moment, so the time that it takes to send them counts too.
        let plan = Plan { rate: Some(f64::INFINITY), ..Plan::counting(count.into()) };
        drive(&mut self.wires, plan, async |wire, index| {
            wire.ask(LocType::Current, Caller::nth(first + index)).await
        })
        .await
    }

    async fn overload(&mut self, offered_per_second: f64) -> Result<Overload> {
        let (before, _) = self.site.session().await?.size().await?;
        let outcome = self
            .originate(
                OVERLOAD_CONNECTIONS,
                Plan { rate: Some(offered_per_second), ..self.options.plan() },
            )
            .await?;
        self.site.settle().await?;
        let (after, _) = self.site.session().await?.size().await?;
        Ok(Overload {
            offered_per_second,
            outcome,
            acknowledged_lost: outcome.served.saturating_sub((after - before).cast_unsigned()),
        })
    }

    /// Stores calls for the callers in a range. A release makes a call that has ended.
    async fn fill(&mut self, trigger: Trigger, callers: std::ops::Range<u64>) -> Result<()> {
        self.connect(8).await?;
        let act = async |wire: &mut Wire, index| {
            let some = (callers.start + index * FILL..callers.end).take(FILL as usize);
            wire.report(trigger, &some.map(Caller::nth).collect::<Vec<_>>()).await
        };
        let outcome = drive(
            &mut self.wires,
            Plan::counting((callers.end - callers.start).div_ceil(FILL)),
            act,
        )
        .await?;
        ensure!(outcome.refused == 0, "the gateway refused reports below its limits");
        self.site.settle().await?;
        Ok(self.site.session().await?.write_out().await?)
    }

    /// An auditor finds some of the first `stored` calls by number, and opens them.
    async fn look_up(&mut self, stored: u64, round: u8) -> Result<Outcome> {
        self.connect(1).await?;
        let site = &self.site;
        let act = async |_: &mut Wire, index| {
            let index = index + 100 * u64::from(round);
            let number =
                Caller::nth(index * 7_368_787 % stored).phone().call.identities.remove(0).value;
            let page: serde_json::Value = serde_json::from_str(
                &site.node.get(&format!("/api/v1/calls?msid={number}")).await?,
            )?;
            let id = page["calls"][0]["id"].as_str().context("a stored call was not found")?;
            site.node.get(&format!("/api/v1/calls/{id}")).await?;
            site.node.get(&format!("/api/v1/calls/{id}/review")).await.map(|_| Verdict::Served)
        };
        drive(&mut self.wires, Plan::counting(100), act).await
    }

    /// The ratio is to the time among a hundredth as many.
    async fn compare_lookups(&mut self, stored: u64) -> Result<Rated> {
        let (mut small, mut rounds) = (Run::start(self.options).await?, Vec::new());
        small.fill(Trigger::Release, 0..stored / 100).await?;
        for round in 0..self.options.rounds {
            let few = small.look_up(stored / 100, round).await?;
            let many = self.look_up(stored, round).await?;
            rounds.push((many, many.latency.p50_ms / few.latency.p50_ms));
        }
        Rated::median(rounds)
    }

    async fn stored(&mut self, ended_calls: u64) -> Result<Stored> {
        let live_calls = ended_calls / 10;
        phase("Storing ended calls", self.fill(Trigger::Release, 0..ended_calls)).await?;
        phase(
            "Storing live calls",
            self.fill(Trigger::Origination, ended_calls..ended_calls + live_calls),
        )
        .await?;
        self.live.set((ended_calls, ended_calls + live_calls));
        let memory_mb = self.site.node.memory()?;
        let second = phase("Starting a second node", self.site.second_node()).await?;
        let (start_seconds, start_memory_mb) = (second.start_time.as_secs_f64(), second.memory()?);
        drop(second);
        let lookups = phase("An auditor's look-ups", self.compare_lookups(ended_calls)).await?;
        let (mut new_calls, mut last_answers) = (Vec::new(), Vec::new());
        for round in 1..=self.options.rounds {
            let (mut empty, connections) =
                (Run::start(self.options).await?, self.options.connections.into());
            let measuring = async {
                let (quick, slow) = (empty.new_calls().await?, self.new_calls().await?);
                new_calls.push((slow, slow.per_second / quick.per_second));
                let quick = empty.last_answers(connections).await?;
                let slow = self.last_answers(connections).await?;
                last_answers.push((slow, slow.per_second / quick.per_second));
                Ok(())
            };
            phase(&format!("An empty and the full database, round {round}"), measuring).await?;
        }
        let purge =
            phase("Purging", purge::take(&self.site, self.options, self.live.get().1)).await?;
        Ok(Stored {
            purge,
            ended_calls,
            live_calls,
            memory_mb,
            start_seconds,
            start_memory_mb,
            new_calls: Rated::median(new_calls)?,
            last_answers: Rated::median(last_answers)?,
            lookup_ms: lookups.outcome.latency.p50_ms,
            lookup_ratio: lookups.ratio,
        })
    }

    async fn soak(&mut self, period: Duration) -> Result<Soak> {
        self.connect(256).await?;
        let (site, (_, empty)) = (&self.site, self.site.session().await?.size().await?);
        let whole_call = async |wire: &mut Wire, index| {
            let caller = Caller::nth(index);
            for trigger in [Trigger::Origination, Trigger::Handover] {
                if wire.report(trigger, &[caller]).await? == Verdict::Refused
                    || wire.ask(LocType::Last, caller).await? == Verdict::Refused
                {
                    return Ok(Verdict::Refused);
                }
            }
            wire.report(Trigger::Release, &[caller]).await
        };
        let watch = async {
            let (mut memory_mb, mut worst) = (Vec::new(), 0f64);
            for _ in 0..10 {
                let until = tokio::time::Instant::now() + period / 10;
                while tokio::time::Instant::now() < until {
                    tokio::time::sleep((period / 10).min(Duration::from_millis(500))).await;
                    worst = worst.max(site.node.gauge("lrf_sealing_lag_seconds").await?);
                }
                memory_mb.push(site.node.memory()?);
            }
            Ok((memory_mb, worst))
        };
        let plan = Plan {
            rate: Some(f64::from(self.options.rate) / MESSAGES_PER_CALL),
            ..Plan::lasting(period)
        };
        let (calls, (memory_mb, worst_sealing_lag_seconds)) =
            tokio::try_join!(drive(&mut self.wires, plan, whole_call), watch)?;
        site.settle().await?;
        let (count, bytes) = site.session().await?.size().await?;
        Ok(Soak {
            calls,
            memory_mb,
            worst_sealing_lag_seconds,
            disk_bytes_per_call: (bytes - empty) / count.max(1),
        })
    }
}
