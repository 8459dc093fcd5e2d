//! The file behind `--model`.

use crate::support::network::{ON_LOOPBACK, browse, in_namespace};
use crate::support::{Folder, wait_until};

const ON_EXAMPLE: &str = "appreal-filter --read example.pcap --rules example.pcre --model";

#[test]
fn a_run_on_a_capture_makes_a_model_but_never_overwrites_one() {
    let folder = Folder::new();
    folder.run(&format!("{ON_EXAMPLE} model"));
    let model = folder.read("model");
    assert!(!model.is_empty() && !folder.text("model").contains("passwd"));
    assert!(!folder.run(&format!("{ON_EXAMPLE} model")).contains("warning"));
    assert!(folder.read("model") == model);
}

#[test]
fn a_damaged_model_is_set_aside() {
    let folder = Folder::new();
    folder.run(&format!("{ON_EXAMPLE} model"));
    let half = folder.read("model")[..1000].to_vec();
    folder.write("model", &half);
    assert!(
        folder
            .run(&format!("{ON_EXAMPLE} model"))
            .contains("warning: set the model aside as model.damaged")
    );
    assert!(folder.read("model.damaged") == half);
    assert!(!folder.run(&format!("{ON_EXAMPLE} model")).contains("warning"));
}

#[test]
#[ignore = "needs root"]
fn a_live_run_saves_its_model_unless_that_is_a_pa_file_or_impossible() {
    in_namespace(|folder| {
        let pa = "0 0 97 0.5\n0 0.5\n";
        folder.write("given.pa", pa);
        for (model, failures) in [("model", false), ("given.pa", false), ("no/folder", true)] {
            let mut daemon = folder.start(&format!(
                "{ON_LOOPBACK} --rules test.pcre --relearn-every 50ms --model {model}"
            ));
            browse("/a-secret");
            daemon.wait_for_metric("reductions_total", 3.0);
            assert_eq!(daemon.metric("model_save_failures_total") > 0.0, failures);
            daemon.stop();
        }
        assert!(!folder.read("model").is_empty() && !folder.text("model").contains("a-secret"));
        assert_eq!(folder.text("given.pa"), pa);
    });
}

#[test]
#[ignore = "needs root"]
fn a_kill_during_a_save_leaves_a_model_that_loads() {
    in_namespace(|folder| {
        folder.run(&format!("{ON_EXAMPLE} model"));
        let unfinished = folder.path("model.new");
        let mut killed_while_saving = 0;
        wait_until("three kills in the middle of a save", || {
            let _ = std::fs::remove_file(&unfinished);
            let mut daemon = folder.start(&format!(
                "{ON_LOOPBACK} --rules test.pcre --relearn-every 1ms --model model"
            ));
            (0..1_000_000).find(|_| unfinished.exists());
            daemon.signal(libc::SIGKILL);
            daemon.wait();
            killed_while_saving += u32::from(unfinished.exists());
            let log = folder.run(&format!("{ON_EXAMPLE} model"));
            assert!(!log.contains("model "), "{log}");
            killed_while_saving == 3
        });
    });
}
