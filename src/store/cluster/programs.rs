//! Finds PostgreSQL's server programs, which distributions keep off the PATH.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};

/// The folder with `initdb` and `postgres`: of the `major` version if given, else the newest.
pub fn folder(major: Option<&str>) -> Result<PathBuf> {
    let candidates = match env::var_os("LRF_POSTGRES_BIN") {
        Some(named) => vec![PathBuf::from(named)],
        None => usual_folders(),
    };
    let mut installed = candidates
        .into_iter()
        .filter(|folder| ["initdb", "postgres"].iter().all(|name| folder.join(name).is_file()));
    installed.find(|folder| major.is_none_or(|major| major_version(folder).as_deref() == Some(major))).with_context(|| {
        let version = major.map(|major| format!(" {major}, which made this cluster,")).unwrap_or_default();
        format!(
            "the server programs of PostgreSQL{version} were not found. Install them (Debian: apt-get install postgresql), \
             name their folder in LRF_POSTGRES_BIN, or set database_url"
        )
    })
}

fn usual_folders() -> Vec<PathBuf> {
    let mut folders = Vec::new();
    for major in (13..=30).rev() {
        folders.extend(
            [format!("/usr/lib/postgresql/{major}/bin"), format!("/usr/pgsql-{major}/bin")]
                .map(PathBuf::from),
        );
    }
    folders.extend(env::split_paths(&env::var_os("PATH").unwrap_or_default()));
    // Where deploy/install-tools puts them for a user who is not root.
    folders
        .extend(env::var_os("HOME").map(|home| Path::new(&home).join(".cache/lrf/postgres/bin")));
    // initdb looks for its siblings beside itself, so links are followed.
    folders
        .iter()
        .filter_map(|folder| {
            Some(fs::canonicalize(folder.join("postgres")).ok()?.parent()?.to_owned())
        })
        .collect()
}

fn major_version(folder: &Path) -> Option<String> {
    let output = Command::new(folder.join("postgres")).arg("--version").output().ok()?;
    let version = String::from_utf8(output.stdout).ok()?.split_whitespace().nth(2)?.to_owned();
    Some(version.split(|c: char| !c.is_ascii_digit()).next()?.into())
}
