//! Rebuilds a file once its changes have settled, however often it was written. No async.

use notify::{Event, RecursiveMode, Watcher};
use std::error::Error;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{env, fs, io, process, thread};
use streampace::prelude::*;

const QUIET: Duration = Duration::from_millis(200);

fn main() -> Result<(), Box<dyn Error>> {
    let folder = env::temp_dir().join(format!("streampace-file-changes-{}", process::id()));
    fs::create_dir(&folder)?;
    let outcome = watch(&folder);
    fs::remove_dir_all(&folder)?;
    outcome
}

fn watch(folder: &Path) -> Result<(), Box<dyn Error>> {
    let (sender, changes) = mpsc::channel();
    let mut watcher =
        notify::recommended_watcher(move |event: notify::Result<Event>| match event {
            Ok(event) if event.kind.is_access() => {}
            Ok(event) => event.paths.into_iter().for_each(|path| _ = sender.send(path)),
            Err(error) => eprintln!("the watcher failed: {error}"),
        })?;
    watcher.watch(folder, RecursiveMode::NonRecursive)?;

    let (start, folder) = (Instant::now(), folder.to_owned());
    let editor = thread::spawn(move || {
        // Dropping the watcher drops the sender, which ends the loop below.
        let _watcher = watcher;
        edit(&folder)
    });
    for path in changes.debounce_by_key(QUIET, PathBuf::clone) {
        let name = path.file_name().unwrap_or_default().display();
        println!("{:>5} ms  rebuild {name}", start.elapsed().as_millis());
    }
    Ok(editor.join().expect("the editor panicked")?)
}

/// One file keeps changing, which does not hold up the other.
fn edit(folder: &Path) -> io::Result<()> {
    println!("style.css is saved 3 times in 100 ms, and index.html 20 times in a second");
    for version in 0..20 {
        fs::write(folder.join("index.html"), format!("version {version}"))?;
        if version < 3 {
            fs::write(folder.join("style.css"), format!("version {version}"))?;
        }
        thread::sleep(Duration::from_millis(50));
    }
    thread::sleep(2 * QUIET);
    Ok(())
}
