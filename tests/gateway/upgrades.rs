//! What the upgrade of a large database leaves until calls are served again.

use crate::support::*;

#[test]
fn calls_go_on_and_ended_ones_are_known_while_the_index_of_ends_is_being_built() {
    let g = Gateway::start();
    let (ended, fix) = g.call();
    g.report("REL", &ended.ids());
    g.database().sql("DROP INDEX calls_by_end");
    let is_built = |g: &Gateway| {
        g.database().count("pg_index WHERE indexrelid = to_regclass('calls_by_end') AND indisvalid")
            == 1
    };

    // The build waits for every older transaction, so this one keeps it unfinished.
    let database = g.database().clone();
    std::thread::scope(|scope| {
        scope.spawn(|| database.try_sql("SELECT pg_sleep(60)").unwrap_err());
        let sleeper =
            "pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
        eventually("the transaction", || database.count(sleeper) == 1);
        let g = g.restart().ready();
        g.logs("is being built");
        g.ask(&ended.by_key(), "LAST").gives(&fix);
        let (live, fix) = g.call();
        g.ask(&live.by_key(), "LAST").gives(&fix);
        assert_eq!((g.metric(&["lrf_degraded"]), is_built(&g)), (0.0, false));

        // An interrupted build leaves an index that cannot be used, and the next start makes it anew.
        database.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'lrf upgrade'");
        database.sql(&format!("SELECT pg_terminate_backend(pid) FROM {sleeper}"));
        let g = g.restart().ready();
        eventually("the index", || is_built(&g));
    });
}
