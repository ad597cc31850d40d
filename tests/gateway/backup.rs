//! The backups that docs/operations.md describes.

use std::{path::PathBuf, process::Command};

use crate::support::*;

/// One of PostgreSQL's client programs, from beside the server that the tests run.
fn program(name: &str) -> Command {
    let options =
        std::fs::read_to_string(Database::socket().with_file_name("postmaster.opts")).unwrap();
    Command::new(PathBuf::from(options.split(" \"").next().unwrap()).with_file_name(name))
}

fn restored_is_whole(restored: Setup, original: &Gateway, (caller, fix): &(Caller, Fix)) {
    std::fs::create_dir_all(restored.path("data")).unwrap();
    std::fs::copy(original.path("data/audit.key"), restored.path("data/audit.key")).unwrap();
    let g = restored.start();
    g.ask(&caller.by_key(), "LAST").gives(fix);
    g.run(&["audit", "checkpoint"]).ends(0, "");
    g.run(&["audit", "verify", "--checkpoint", original.path("witness").to_str().unwrap()])
        .ends(0, "intact");
}

#[test]
fn a_base_backup_of_the_running_private_cluster_restores_and_verifies() {
    let (g, restored) = (Setup::on(None).start(), Setup::on(None));
    let call = g.call();
    g.write("witness", g.run(&["audit", "checkpoint"]).out);
    let mut backup = program("pg_basebackup");
    run(
        backup
            .args(["-U", "lrf", "--checkpoint=fast", "-h"])
            .arg(g.path("data/postgres"))
            .arg("-D")
            .arg(restored.path("data/postgres")),
        "",
    )
    .ends(0, "");
    run(
        Command::new("chown")
            .arg("-R")
            .arg("--reference")
            .arg(g.path("data/postgres"))
            .arg(restored.path("data/postgres")),
        "",
    )
    .ends(0, "");
    restored_is_whole(restored, &g, &call);
}

#[test]
fn a_dump_of_an_outside_database_restores_and_verifies() {
    let (g, restored) = (Gateway::start(), Setup::new());
    let call = g.call();
    g.write("witness", g.run(&["audit", "checkpoint"]).out);
    run(program("pg_dump").args(["-Fc", &g.database().url(), "-f"]).arg(g.path("dump")), "")
        .ends(0, "");
    run(
        program("pg_restore")
            .args(["--no-owner", "-d", restored.database_url.as_ref().unwrap()])
            .arg(g.path("dump")),
        "",
    )
    .ends(0, "");
    restored_is_whole(restored, &g, &call);
}
