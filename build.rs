//! Compiles `proto/` for `crates/proto`, which links to this file and that folder.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let files = ["accounting", "operator", "router"].map(|name| format!("burstline/v1/{name}.proto"));
    let descriptors = protox::compile(files, ["proto"])?;
    fs::write(PathBuf::from(env::var("OUT_DIR")?).join("descriptors.bin"), descriptors.encode_to_vec())?;
    tonic_prost_build::configure().enum_attribute(".", "#[non_exhaustive]").compile_fds(descriptors)?;
    Ok(())
}
