//! One fault at a time.

use std::{
    pin::pin,
    rc::Rc,
    sync::{Arc, OnceLock, atomic::Ordering::Relaxed},
    task::{Context, Wake, Waker},
    time::Duration,
};

use futures_util::future::join_all;
use tokio::{
    task::spawn_local,
    time::{Instant, sleep},
};

use super::{
    model::Wire,
    site::{Site, in_virtual_time},
};
use crate::{
    call::{Trigger::*, *},
    journal::{Journal, Status, Unavailable, Written},
};

async fn wait(seconds: u64) {
    sleep(Duration::from_secs(seconds)).await;
}

async fn ready(nodes: usize, settings: &str) -> Rc<Site> {
    let site = Site::new(nodes, settings);
    wait(1).await;
    site
}

fn identity(caller: u32) -> Identity {
    Identity::new(IdKind::Msisdn, format!("1555{caller:07}"))
}

impl Site {
    async fn try_tell(
        &self,
        node: usize,
        trigger: Trigger,
        caller: u32,
        key: &str,
    ) -> Result<Written, Unavailable> {
        let esrk = Some(AskedKey::from_text(key));
        let report = |at, new_id| Report {
            trigger,
            observation: Observation {
                identities: vec![identity(caller)],
                esrk,
                ..Observation::default()
            },
            at,
            network: "gmlc-1".into(),
            key_type: KeyType::Na,
            location_server: None,
            new_id,
            secret: new_id,
            is_id_given: false,
            came_after: None,
            handset: None,
            dialog: None,
            is_replayed: false,
        };
        self.report(&self.nodes[node].journal().unwrap(), report).await
    }

    async fn tell(&self, node: usize, trigger: Trigger, caller: u32, key: &str) -> CallId {
        self.try_tell(node, trigger, caller, key).await.unwrap().call.unwrap().id
    }

    async fn by_key(&self, node: usize, key: &str) -> Result<CallId, Failure> {
        let target = Target { esrk: Some(AskedKey::from_text(key)), ..Target::default() };
        self.query(&self.nodes[node].journal().unwrap(), &target)
            .await
            .unwrap()
            .map(|found| found.call.id)
    }

    /// Mends every link, and checks the record.
    async fn mend(&self) {
        self.nodes.iter().for_each(|node| node.set(Wire::Open));
        wait(8).await;
        assert!(self.nodes.iter().all(|node| node.is_ready()));
        assert_eq!((self.check_record(), self.phantoms()), (Ok(()), 0));
    }

    /// Reports new calls without pause, and returns how many.
    async fn load(self: Rc<Self>, node: usize, first: u32, seconds: u64) -> u32 {
        let (until, mut caller) = (Instant::now() + Duration::from_secs(seconds), first);
        while Instant::now() < until {
            self.tell(node, Origination, caller, &caller.to_string()).await;
            caller += 1;
            sleep(Duration::from_millis(2)).await;
        }
        caller - first
    }
}

#[test]
fn a_report_to_one_node_is_seen_by_the_very_next_query_to_another() {
    in_virtual_time(async {
        let site = ready(2, "").await;
        for caller in 1..20 {
            let node = caller as usize % 2;
            let call = site.tell(node, Origination, caller, "7").await;
            assert_eq!(site.by_key(1 - node, "7").await, Ok(call));
        }
        site.mend().await;
    });
}

#[test]
fn a_report_that_arrives_during_a_commit_sees_that_commits_calls() {
    in_virtual_time(async {
        let site = ready(1, "").await;
        site.nodes[0].link.borrow_mut().round_trip = Duration::from_millis(40);
        let reports = (0..100).map(async |turn| {
            sleep(Duration::from_millis(7 * turn)).await;
            site.tell(0, if turn == 0 { Origination } else { Handover }, 1, "7").await
        });
        let calls = join_all(reports).await;
        assert_eq!(calls, [calls[0]; 100]);
        assert_eq!(site.server.borrow().calls[&calls[0]].revision, 100);
        site.mend().await;
    });
}

#[test]
fn what_was_decided_during_a_commit_is_decided_again_if_another_node_wrote_meanwhile() {
    for delay in (0..400).step_by(25) {
        in_virtual_time(async {
            let site = ready(2, "").await;
            site.nodes[0].link.borrow_mut().round_trip = Duration::from_millis(100);
            let after = async |millis, node, trigger, caller: u32| {
                sleep(Duration::from_millis(millis)).await;
                site.tell(node, trigger, caller, &caller.to_string()).await
            };
            let (_, here, there) = tokio::join!(
                after(0, 0, Origination, 9),
                after(delay / 2 + 1, 0, Handover, 1),
                after(delay, 1, Handover, 1)
            );
            assert_eq!(here, there, "{delay} ms");
            site.mend().await;
        });
    }
}

#[test]
fn a_node_that_falls_silent_with_the_lock_holds_up_the_other_only_for_its_lease() {
    in_virtual_time(async {
        let site = ready(2, "").await;
        site.nodes[0].set(Wire::SilentWithLock);
        site.tell(1, Origination, 1, "1").await;
        site.tell(0, Origination, 2, "2").await;
        assert_eq!(site.nodes[0].link.borrow().wire, Wire::Silent);
        let call = site.tell(1, Origination, 3, "3").await;
        wait(3).await;
        assert!(site.nodes[1].is_ready() && site.server.borrow().calls.contains_key(&call));
        site.mend().await;
    });
}

#[test]
fn two_busy_nodes_take_fair_turns_though_one_is_farther_away() {
    in_virtual_time(async {
        let site = ready(2, "").await;
        site.nodes[1].link.borrow_mut().round_trip = Duration::from_millis(10);
        let (near, far) =
            tokio::join!(site.clone().load(0, 100_000, 5), site.clone().load(1, 200_000, 5));
        assert!(
            far * 3 > near && site.nodes[1].disk.borrow().entries.is_empty(),
            "{near} and {far}"
        );
    });
}

#[test]
fn a_connection_that_was_closed_while_idle_is_no_outage() {
    in_virtual_time(async {
        let site = ready(1, "").await;
        site.nodes[0].link.borrow_mut().epoch += 1;
        let call = site.tell(0, Origination, 1, "7").await;
        assert!(site.nodes[0].is_ready() && site.server.borrow().calls.contains_key(&call));
    });
}

#[test]
fn an_outage_ends_on_a_slow_link_while_calls_keep_coming() {
    in_virtual_time(async {
        let site = ready(1, "").await;
        site.nodes[0].set(Wire::Cut);
        let load = spawn_local(site.clone().load(0, 100_000, 15));
        wait(3).await;
        site.nodes[0].link.borrow_mut().round_trip = Duration::from_millis(300);
        site.nodes[0].set(Wire::Open);
        wait(10).await;
        assert!(site.nodes[0].is_ready());
        load.await.unwrap();
        site.mend().await;
    });
}

#[test]
fn a_lone_node_knows_its_calls_through_one_outage_after_another() {
    in_virtual_time(async {
        let site = ready(1, "").await;
        let before = site.tell(0, Origination, 1, "1").await;
        site.nodes[0].set(Wire::Cut);
        let during = site.tell(0, Origination, 2, "2").await;
        site.nodes[0].set(Wire::CutAfterAppend);
        wait(600).await;
        assert_eq!(
            [site.by_key(0, "1").await, site.by_key(0, "2").await],
            [Ok(before), Ok(during)]
        );
        site.mend().await;
    });
}

#[test]
fn with_company_a_node_answers_by_key_only_so_long_and_then_only_where_it_saw_the_origination() {
    in_virtual_time(async {
        let site = ready(2, "").await;
        let before = site.tell(1, Origination, 1, "1").await;
        wait(1).await;
        site.nodes[0].set(Wire::Silent);
        wait(110).await;
        assert_eq!(site.by_key(0, "1").await, Ok(before));
        wait(20).await;
        site.tell(0, Handover, 1, "1").await;
        let own = site.tell(0, Origination, 2, "2").await;
        assert_eq!(
            [site.by_key(0, "1").await, site.by_key(0, "2").await],
            [Err(Failure::Unknowable), Ok(own)]
        );
        site.mend().await;
    });
}

#[test]
fn after_a_restart_in_an_outage_a_late_release_does_not_vouch_for_a_key() {
    in_virtual_time(async {
        let site = ready(1, "").await;
        site.tell(0, Origination, 1, "7").await;
        let holder = site.tell(0, Origination, 2, "7").await;
        site.nodes[0].set(Wire::Cut);
        site.nodes[0].kill();
        site.start(0);
        site.tell(0, Release, 1, "7").await;
        assert_eq!(site.by_key(0, "7").await, Err(Failure::Unknowable));
        site.mend().await;
        assert_eq!(site.by_key(0, "7").await, Ok(holder));
    });
}

#[test]
fn a_call_that_the_replay_merges_into_another_nodes_keeps_its_id() {
    in_virtual_time(async {
        let site = ready(2, "").await;
        site.nodes[0].set(Wire::Cut);
        let call = site.tell(1, Origination, 1, "7").await;
        let given = site.tell(0, Handover, 1, "7").await;
        assert_eq!((given != call, site.by_key(0, "7").await), (true, Ok(given)));
        site.mend().await;
        assert_eq!(site.nodes[1].journal().unwrap().call(given).map(|call| call.id), Some(call));
    });
}

#[test]
fn calls_that_the_database_lost_are_put_back_and_take_no_key_from_a_later_one() {
    in_virtual_time(async {
        let site = ready(2, "").await;
        site.tell(0, Origination, 1, "7").await;
        let backup = Instant::now();
        let (lost, _) =
            (site.tell(0, Origination, 2, "7").await, site.tell(0, Origination, 3, "8").await);
        site.nodes[0].set(Wire::Cut);
        site.nodes[1].kill();
        site.server.borrow_mut().restore(backup);
        site.start(1);
        let later = site.tell(1, Origination, 4, "8").await;
        site.mend().await;
        assert_eq!([site.by_key(1, "7").await, site.by_key(1, "8").await], [Ok(lost), Ok(later)]);
    });
}

#[test]
fn a_clock_that_is_stepped_back_does_not_turn_the_spools_order_round() {
    in_virtual_time(async {
        let site = ready(1, "").await;
        site.tell(0, Origination, 1, "7").await;
        site.nodes[0].set(Wire::Cut);
        // So long a step is followed at once.
        site.nodes[0].offset.store(-3 * 3600, Relaxed);
        let next = site.tell(0, Origination, 2, "7").await;
        site.mend().await;
        assert_eq!(site.by_key(0, "7").await, Ok(next));
    });
}

#[test]
fn an_answer_that_was_committed_but_never_sent_is_corrected() {
    in_virtual_time(async {
        let site = ready(2, "calls.ride_through = '0s'").await;
        site.tell(0, Origination, 1, "7").await;
        wait(1).await;
        site.nodes[0].set(Wire::SilentAfterAppend);
        assert_eq!(site.by_key(0, "7").await, Err(Failure::Unknowable));
        assert_eq!(site.phantoms(), 1);
        site.mend().await;
    });
}

#[test]
fn a_view_forgets_ended_calls_beyond_its_limit_and_never_a_live_one() {
    in_virtual_time(async {
        let site = ready(1, "calls.max_lingering = 2").await;
        let live = site.tell(0, Origination, 9, "9").await;
        for caller in 1..=3 {
            site.tell(0, Release, caller, &caller.to_string()).await;
        }
        wait(1).await;
        assert!(site.by_key(0, "1").await.is_err() && site.by_key(0, "2").await.is_ok());
        wait(3600).await;
        let journal = site.nodes[0].journal().unwrap();
        assert_eq!(
            journal.view().committed().iter().map(|call| call.id).collect::<Vec<_>>(),
            [live]
        );
    });
}

#[test]
fn a_report_that_was_committed_to_no_call_is_replayed_if_its_node_gave_out_a_call_for_it() {
    use crate::{
        journal::{Change, Entry, View, replay},
        mlp::Version,
        store::{Exchange, Kind, Recorded},
    };
    for is_id_given in [false, true] {
        let report = world::Script::new(0, 1).report(0, Time::default(), uuid::Uuid::max());
        let change = Change::Reports(vec![Report { is_id_given, ..report }], Version::V35);
        let entry = Entry::new(Exchange::begin(Kind::Report), change);
        let recorded =
            Recorded { id: entry.exchange.id, status: None, response: None, calls: Vec::new() };
        let mut left = replay::outstanding([&entry].into_iter(), &[recorded], &View::default());
        assert_eq!(left.iter_mut().flat_map(Entry::reports_mut).count(), usize::from(is_id_given));
    }
}

/// Another thread acts on a reply the moment that it is woken.
#[test]
fn a_node_says_that_it_is_degraded_before_a_reply_leaves_from_the_spool() {
    struct Witness(Arc<Journal>, OnceLock<Status>);
    impl Wake for Witness {
        fn wake(self: Arc<Self>) {
            self.1.get_or_init(|| self.0.status());
        }
    }
    in_virtual_time(async {
        let site = ready(1, "").await;
        let witness = Arc::new(Witness(site.nodes[0].journal().unwrap(), OnceLock::new()));
        let (waker, mut report) =
            (Waker::from(witness.clone()), pin!(site.tell(0, Origination, 1, "7")));
        site.nodes[0].set(Wire::Silent);
        assert!(report.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        wait(2).await;
        assert_eq!(witness.1.get(), Some(&Status { spooled: 1, ..Status::default() }));
        report.await;
        site.mend().await;
    });
}
