//! Once it has started, a worker never calls the allocator. And a participant takes little memory.
//!
//! This program is both the test and, when run as `serve`, the real gateway under a counting allocator.

mod allocator;
mod footprint;
#[allow(unused_macros)]
#[path = "../gateway/harness/mod.rs"]
mod harness;
mod workload;

use std::process::ExitCode;

use harness::{Backend, Cable, Gateway, Setup, XdpBed};
use libtest_mimic::{Arguments, Trial};

fn main() -> ExitCode {
    if std::env::args().nth(1).as_deref() == Some("serve") {
        allocator::log_the_heap_on_sigusr1();
        return floorgate::cli::main();
    }
    let trials = [Backend::Uring, Backend::Mmsg].map(|backend| {
        Trial::test(format!("a_worker_never_allocates::{backend}"), move || {
            a_worker_never_allocates(Gateway::setup().backend(backend));
            Ok(())
        })
    });
    let with_store = Trial::test("nor_does_it_with_a_store", || {
        let folder = tempfile::tempdir()?;
        let gateway = a_worker_never_allocates(Gateway::setup().flag("--state", folder.path()));
        assert!(gateway.stats()["store"]["writes"].as_u64() > Some(50));
        Ok(())
    });
    let with_archive = Trial::test("nor_does_it_when_it_records", || {
        let folder = tempfile::tempdir()?;
        a_worker_never_allocates_in(
            &[("recording", workload::recording)],
            Gateway::setup().flag("--archive", folder.path()),
        );
        Ok(())
    });
    let footprint = Trial::test("a_participant_takes_little_memory", || {
        footprint::a_participant_takes_little_memory(Gateway::setup().program(std::env::current_exe()?));
        Ok(())
    });
    let idle_session = Trial::test("an_idle_session_takes_about_as_much", || {
        footprint::an_idle_session_takes_about_as_much(Gateway::setup().program(std::env::current_exe()?));
        Ok(())
    });
    // It needs root and iproute2.
    let on_xdp = Trial::test("nor_does_it_on_af_xdp", || {
        let bed = XdpBed::new();
        assert_eq!(bed.rerun(&["a_worker_never_allocates"], Cable::FAR[0]), 2);
        // Only the link between two of its own calls is local, and so goes by socket.
        assert!(bed.sent_by_socket() < 100 && bed.cable.take_frames().len() > 2000);
        Ok(())
    });
    let trials = trials.into_iter().chain([
        with_store,
        with_archive,
        footprint,
        idle_session,
        on_xdp.with_ignored_flag(true),
    ]);
    libtest_mimic::run(&Arguments::from_args(), trials.collect()).exit_code()
}

fn a_worker_never_allocates(setup: Setup) -> Gateway {
    a_worker_never_allocates_in(&workload::ALL, setup)
}

fn a_worker_never_allocates_in(workload: &[(&str, workload::Work)], setup: Setup) -> Gateway {
    let gateway = setup.program(std::env::current_exe().unwrap()).start();
    let allocations = || gateway.log().matches(allocator::MARK).count();
    let at_start = allocations();
    assert!(at_start > 0, "the counter must see the worker take its memory");

    for (name, work) in workload {
        work(&gateway);
        // Its answer shows that the worker has finished with all that came before.
        gateway.stats();
        assert_eq!(allocations() - at_start, 0, "calls to the allocator during {name}");
    }
    gateway
}
