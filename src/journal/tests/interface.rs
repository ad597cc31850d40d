//! The same checks on the model and on a real PostgreSQL, so that the model cannot drift.

use std::{os::unix::fs::PermissionsExt, rc::Rc, sync::Arc, time::Duration};

use chrono::TimeDelta;
use tokio::{task::LocalSet, time::timeout};
use uuid::Uuid;

use super::{model::Client, site::in_virtual_time};
use crate::{
    call::{Call, CallId, Time},
    journal::storage::{Database, Postgres},
    ledger::SigningKey,
    store::{Batch, Changes, Cluster, Detail, Event, Exchange, Following, Kind, Place, Transition},
};

fn call(id: u128, ended_at: Option<i64>) -> Arc<Call> {
    let end = ended_at.map(|second| serde_json::json!({ "at": at(second), "reason": "released" }));
    Arc::new(
        serde_json::from_value(serde_json::json!({ "id": Uuid::from_u128(id), "end": end }))
            .unwrap(),
    )
}

fn at(second: i64) -> Time {
    Time::UNIX_EPOCH + TimeDelta::seconds(second)
}

/// One exchange, which changes these calls.
fn batch(changes: &[(Option<&Arc<Call>>, &Arc<Call>)]) -> Batch {
    let exchange =
        Exchange { status: Some(200), response: "sent".into(), ..Exchange::begin(Kind::Report) };
    let events = changes.iter().map(|&(before, after)| {
        let transition = Transition { before: before.cloned(), after: after.clone() };
        (Event { call: after.id, detail: Detail::default() }, Some(transition))
    });
    let mut batch = Batch::default();
    batch.add(exchange, events).unwrap();
    batch
}

async fn follow(
    database: &mut impl Database,
    node: u128,
    place: Option<Place>,
) -> (Changes, Vec<u128>) {
    let asked =
        Following { node: Uuid::from_u128(node), place, ended_since: at(20), most_ended: 1 };
    let changes = database.follow(asked, Duration::from_secs(30)).await.unwrap();
    let mut ids: Vec<_> = changes.calls.iter().map(|call| call.id.as_u128()).collect();
    ids.sort_unstable();
    (changes, ids)
}

async fn holds_to_the_interface(mut a: impl Database, mut b: impl Database) {
    a.connect(Uuid::from_u128(1)).await.unwrap();
    let (empty, ids) = follow(&mut a, 1, None).await;
    assert!(empty.is_whole && !empty.has_company && !empty.has_lost_commits && ids.is_empty());
    assert_eq!(empty.place, Place::default());

    // An append counts only at the journal's end.
    b.connect(Uuid::from_u128(2)).await.unwrap();
    let calls =
        [call(1, None), call(2, None), call(3, Some(10)), call(4, Some(30)), call(5, Some(40))];
    let (first, loser) =
        (batch(&calls.each_ref().map(|call| (None, call))), batch(&[(None, &call(6, None))]));
    let one = a.append(empty.place, &first).await.unwrap().unwrap();
    assert_eq!(Some(one.entry), first.last_id());
    assert_eq!(b.append(empty.place, &loser).await.unwrap(), None);
    let recorded = b.recorded_among(&[one.entry, loser.last_id().unwrap()]).await.unwrap();
    let [recorded] = &recorded[..] else { panic!("{recorded:?}") };
    assert_eq!((recorded.status, recorded.response.as_deref()), (Some(200), Some("sent")));
    assert_eq!(recorded.calls, calls.each_ref().map(|call| call.id));
    assert_eq!(
        b.load(&[CallId::from_u128(3), CallId::from_u128(6)]).await.unwrap(),
        [calls[2].clone()]
    );

    // A whole view has the live calls and the last to end; a later read only what has changed.
    let (whole, ids) = follow(&mut b, 2, None).await;
    assert_eq!((whole.place, whole.has_company, ids), (one, true, vec![1, 2, 5]));
    let two =
        b.append(one, &batch(&[(Some(&calls[0]), &call(1, Some(5)))])).await.unwrap().unwrap();
    let (changes, ids) = follow(&mut a, 1, Some(one)).await;
    assert_eq!((changes.place, changes.is_whole, ids), (two, false, vec![1]));
    assert!(changes.calls[0].end.is_some() && follow(&mut a, 1, Some(two)).await.1.is_empty());

    // A place that the journal does not have shows lost commits.
    for gone in [Place { entry: Uuid::max(), ..one }, Place { seq: two.seq + 9, ..two }] {
        let (changes, ids) = follow(&mut a, 1, Some(gone)).await;
        assert_eq!((changes.has_lost_commits, changes.is_whole, ids), (true, true, vec![2, 5]));
    }

    // The lock keeps others waiting, and what was appended under it is seen only once it is given up.
    a.lock().await.unwrap();
    let three = a.append(two, &batch(&[])).await.unwrap().unwrap();
    assert_eq!(follow(&mut b, 2, Some(two)).await.0.place, two);
    let mut overtaken = Box::pin(b.append(two, &loser));
    assert!(timeout(Duration::from_millis(200), &mut overtaken).await.is_err());
    a.unlock().await.unwrap();
    assert_eq!(overtaken.await.unwrap(), None);

    // A lost connection rolls back.
    a.lock().await.unwrap();
    a.append(three, &batch(&[])).await.unwrap().unwrap();
    a.disconnect();
    assert!(b.append(three, &loser).await.unwrap().is_some());
}

#[test]
fn the_model_holds_to_the_interface() {
    let client = |server| Client::new(server, &Rc::default());
    let server = Rc::default();
    in_virtual_time(holds_to_the_interface(client(&server), client(&server)));
}

#[test]
fn postgresql_holds_to_the_interface() {
    let folder =
        tempfile::Builder::new().permissions(PermissionsExt::from_mode(0o755)).tempdir().unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    LocalSet::new().block_on(&runtime, async {
        let (_cluster, store) =
            (Cluster::start(folder.path()).unwrap(), Cluster::store(folder.path()));
        let client =
            || Postgres::new(store.clone(), SigningKey::new("test".into(), [7; 32]).into());
        Box::pin(holds_to_the_interface(client(), client())).await;
    });
}
