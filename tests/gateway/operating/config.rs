//! Settings by file, variable and flag.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use super::{deployed, fails, floorgate, row};
use crate::harness::*;

/// A folder whose `gw.toml` is given to `serve --check`.
struct Configured(TempDir);

impl Configured {
    fn with(file: impl AsRef<[u8]>) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("gw.toml"), file).unwrap();
        Self(folder)
    }

    fn check(&self) -> Command {
        let mut command = floorgate(&["serve", "--check", "--config", "gw.toml"]);
        command.current_dir(&self.0);
        command
    }
}

#[test]
fn a_flag_beats_a_variable_which_beats_the_file() {
    let file = Configured::with("max_calls = 1\nmax_participants = 1\nmax_connections = 1_0\n");
    let variables = [("FLOORGATE_MAX_CALLS", "2"), ("FLOORGATE_MAX_PARTICIPANTS", "2"), ("FLOORGATE_IO", "")];
    let shown = run(file.check().envs(variables).args(["--max-calls", "3"]));

    assert_eq!(row(&shown, "max_calls"), "max_calls 3 --max-calls");
    assert_eq!(row(&shown, "max_participants"), "max_participants 2 FLOORGATE_MAX_PARTICIPANTS");
    assert_eq!(row(&shown, "max_connections"), "max_connections 10 gw.toml, line 3");
    assert_eq!(row(&shown, "io"), "io auto default");
}

#[test]
fn a_repeatable_setting_takes_a_string_or_a_list_and_is_replaced_whole() {
    let addresses =
        |command: &mut Command| row(&run(command), "media_address").split(' ').nth(1).unwrap().to_owned();
    let (one, two) = (Configured::with("media_address = '::1'"), "127.0.0.2,::1");
    assert_eq!(addresses(&mut one.check()), "::1");
    assert_eq!(addresses(&mut Configured::with("media_address = ['127.0.0.2', '::1']").check()), two);
    for list in [two, "127.0.0.2 ::1", r#"["127.0.0.2", "::1"]"#] {
        assert_eq!(addresses(one.check().env("FLOORGATE_MEDIA_ADDRESS", list)), two);
    }
    assert_eq!(addresses(one.check().args(["--media-address=127.0.0.2", "--media-address=::1"])), two);
    assert_eq!(addresses(one.check().arg("--media-address=127.0.0.3")), "127.0.0.3");
}

#[test]
fn a_mistake_names_its_line_and_key() {
    for (file, complaint) in [
        ("\nmedia_adress = '::1'", "line 2: unknown key `media_adress`; did you mean `media_address`?"),
        ("token-file = 'x'", "line 1: unknown key `token-file`; did you mean `token_file`?"),
        ("[serve]\nworkers = 1", "line 1: unknown section `serve`"),
        ("io = 'mmsg'\nworkers = 'two'", "line 2: workers: \"two\" is not a whole number"),
        ("ports = [20000, 29999]", "line 1: ports: give a range such as 20000-29999, not a list"),
        ("# voice\ndscp_voice = 64", "line 2: dscp_voice: 64 is not from 0 to 63"),
        ("workers = 1\nworkers = 2", "line 2: workers: not valid TOML: duplicate key"),
        ("\n\nmedia_address = 127.0.0.1", "line 3: media_address: not valid TOML"),
        ("ports =\u{a0}'1-9'", "line 1: ports: not valid TOML: it has a no-break or invisible space"),
        ("io = “mmsg”", "line 1: io: not valid TOML: it has curly quotes"),
        ("# voice\rio = 'mmsg'\r", "line 1: not valid TOML: lines end in a bare CR"),
        ("```toml\nio = 'mmsg'\n```", "line 1: not valid TOML: remove this Markdown fence"),
        ("\"\\u001b[2J\" = 1", "line 1: unknown key `\\u001b[2J`"),
    ] {
        let said = fails(2, &mut Configured::with(file).check());
        assert!(said.starts_with(&format!("floorgate: gw.toml, {complaint}")), "{said}");
    }
}

#[test]
fn a_mistake_names_its_variable_or_flag() {
    let file = Configured::with("");
    let said = fails(2, file.check().env("FLOORGATE_CPUS", "3-1"));
    assert_eq!(said, "floorgate: FLOORGATE_CPUS: cpus: \"3-1\" is not a list such as 2-5,8");
    assert_eq!(
        fails(2, file.check().arg("--io=epoll")),
        "floorgate: --io: \"epoll\" is not auto, uring or mmsg"
    );
    assert!(fails(2, file.check().arg("--control=0.0.0.0:1")).contains("--token-file"));
    assert!(
        fails(2, &mut floorgate(&["serve", "--config=/no/such.toml"])).contains("/no/such.toml: No such")
    );
    assert!(fails(0, file.check().env("FLOORGATE_WORKER", "1")).contains("did you mean FLOORGATE_WORKERS?"));
}

#[test]
fn a_file_means_the_same_however_an_editor_saved_it() {
    let text = "# Åre\nstate_name = \"Åre\"\ndrain_timeout = 90\n";
    let expected = run(&mut Configured::with(text).check());
    assert_eq!(row(&expected, "drain_timeout"), "drain_timeout 1m 30s gw.toml, line 3");

    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 = |order: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    for bytes in [windows.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        assert_eq!(run(&mut Configured::with(bytes).check()), expected);
    }
    assert!(fails(2, &mut Configured::with(b"\n# \xc5re").check()).contains("line 2 has the byte 0xc5"));
}

#[test]
fn a_word_may_be_in_any_case() {
    let file = "io = 'MMSG'\nxdp_mode = 'ZeroCopy'\nlog_format = 'JSON'\nlog_level = 'WARN'";
    let shown = run(&mut Configured::with(file).check());
    for setting in ["io mmsg", "xdp_mode zerocopy", "log_format json", "log_level warn"] {
        row(&shown, setting);
    }
}

#[test]
fn passwords_are_not_shown() {
    let file = "state = 'redis://:hunter2@localhost'\nwebhook = 'http://u:hunter2@localhost/hunter2'";
    assert!(!run(&mut Configured::with(file).check()).contains("hunter2"));
    assert!(
        !fails(2, &mut Configured::with("state = redis://:hunter2@localhost").check()).contains("hunter2")
    );
}

#[test]
fn the_example_has_every_key_with_its_true_default_and_the_manual_names_it() {
    let manual = include_str!("../../../docs/production.md");
    let example = fs::read_to_string(deployed("floorgate.toml")).unwrap();
    let defaults = run(&mut Configured::with(&example).check());
    for line in defaults.lines().filter_map(|line| line.strip_suffix(" default")) {
        let (key, default) = line.split_once(' ').unwrap();
        assert!(manual.contains(&format!("`{key}`")), "docs/production.md lacks {key}");
        let shown = example.lines().find_map(|line| line.strip_prefix(&format!("#{key} = ")));
        let shown = shown.unwrap_or_else(|| panic!("the example lacks {key}"));
        assert!(["-", shown.trim_matches('"')].contains(&default.trim()), "{key} is {default}, not {shown}");
    }
    assert_eq!(row(&defaults, "ports"), "ports 20000-29999 default");
}
