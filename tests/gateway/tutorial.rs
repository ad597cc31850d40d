//! Runs the tutorial's commands, and holds them to the output that it shows.

use std::{net::TcpListener, path::Path, process::Command};

use crate::support::*;

fn blocks(language: &str) -> String {
    let fenced = include_str!("../../docs/tutorial.md").split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

#[test]
fn the_tutorial_works_as_it_is_written() {
    let (folder, free) = (folder(), [0; 2].map(|_| TcpListener::bind("127.0.0.1:0").unwrap()));
    let [mlp, admin] = free.map(|socket| socket.local_addr().unwrap().to_string());
    let script = blocks("sh").replace("127.0.0.1:9210", &mlp).replace("127.0.0.1:9290", &admin);
    let path = format!(
        "{}:{}",
        Path::new(LRF).parent().unwrap().display(),
        std::env::var("PATH").unwrap()
    );
    let mut shell = Command::new("sh");
    shell.args(["-ec", &format!("trap 'kill $! 2> /dev/null || true' EXIT\n{script}")]);
    shell.env("PATH", path).env("TMPDIR", folder.path()).env_remove("LRF_DATABASE_URL");
    let (printed, shown) = (run(&mut shell, "").ends(0, "").out, blocks("text"));
    let mut rest = printed.as_str();
    for piece in shown.split(['\n', '…']) {
        rest = rest
            .split_once(piece)
            .unwrap_or_else(|| panic!("no '{piece}' in its place:\n{printed}"))
            .1;
    }
    assert!(shown.lines().count() > 10);
}
