//! An archive of each stored version opens whole. A sample is never made again: a new version adds one.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::Folder;
use crate::harness::*;

#[test]
fn version_1_gives_what_the_gateway_that_wrote_it_gave() {
    let (folder, sample) =
        (Folder::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/gateway/archive/sample-v1"));
    run(Command::new("cp").arg("-r").arg(sample.join("archive")).arg(folder.archive()));
    let served: Value = serde_json::from_slice(&fs::read(sample.join("served.json")).unwrap()).unwrap();
    let expected = served.as_array().unwrap();

    let gateway = folder.setup().flag("--archive-days", "0").start();
    for (burst, expected) in gateway.bursts("", expected.len()).iter().zip(expected) {
        // Later releases may add fields.
        assert_eq!(merged(burst.clone(), expected["burst"].clone()), *burst);
        if burst["recorded"] == true {
            assert_eq!(
                json!(gateway.recorded(burst).iter().map(hex::encode).collect::<Vec<_>>()),
                expected["packets"]
            );
        }
        if let Some(awb) = expected["awb"].as_str() {
            assert_eq!(hex::encode(gateway.audio(burst, "awb")), awb);
        }
    }
}
