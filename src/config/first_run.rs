//! Where the configuration is when no flag says, and the one that a first run writes.

use std::{
    env,
    fs::{DirBuilder, OpenOptions},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use super::{Config, random_password};

/// A key of the first configuration's PSAP.
pub const EXAMPLE_ESRK: &str = "2025550100";

pub fn default_data_dir() -> PathBuf {
    let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let user = variable("XDG_DATA_HOME").or_else(|| Some(variable("HOME")?.join(".local/share")));
    user.filter(|_| !nix::unistd::geteuid().is_root())
        .unwrap_or_else(|| "/var/lib".into())
        .join("lrf")
}

pub fn default_path() -> PathBuf {
    let system = PathBuf::from("/etc/lrf/lrf.toml");
    if system.exists() { system } else { default_data_dir().join("lrf.toml") }
}

/// Whether the peers are still those of the first run.
pub fn is_example(config: &Config) -> bool {
    config.peers.keys().eq(["audit", "example-network", "example-psap"])
}

pub fn write_first(path: &Path) -> io::Result<()> {
    let [network, psap, auditor] = [random_password()?, random_password()?, random_password()?];
    let text = format!(
        r#"# Written by the first `lrf serve`. It listens on this machine only. `lrf config check` tests changes.

data_dir = "."

[listen]
mlp = "127.0.0.1:9210"
admin = "127.0.0.1:9290"

[numbers]
country_code = "1"

[[network]]
id = "example-network"
password = "{network}"
axis_order = "epsg"
# locate = {{ url = "http://gmlc.example:9210/", id = "lrf", password = "..." }}

[[psap]]
id = "example-psap"
password = "{psap}"
keys = ["{EXAMPLE_ESRK}-2025550149"]
axis_order = "epsg"
circle_first = true

[[auditor]]
id = "audit"
password = "{auditor}"
"#
    );
    if let Some(folder) = path.parent() {
        DirBuilder::new().recursive(true).mode(0o711).create(folder)?;
    }
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()
}
