//! Saves a document when typing pauses, and once more on exit. No async runtime is involved.

use std::time::{Duration, Instant};
use std::{fs, io, thread};
use streampace::Debounce;

fn main() -> io::Result<()> {
    let ms = Duration::from_millis;
    let path = std::env::temp_dir().join(format!("streampace-autosave-{}.txt", std::process::id()));
    let (file, start) = (path.clone(), Instant::now());

    let save = Debounce::new(ms(200))
        .max_wait(ms(600))
        .wrap(move |text: String| fs::write(&file, &text).map(|()| text))
        .on_success(move |text| println!("{:>4} ms  saved {text:?}", start.elapsed().as_millis()))
        .on_error(|error| eprintln!("could not save: {error}"));

    let mut document = String::new();
    for key in "Dear all, the release is ready. Bye".chars() {
        document.push(key);
        save.call(document.clone());
        thread::sleep(ms(if key.is_ascii_punctuation() { 350 } else { 40 }));
    }

    // Dropping the last handle, here or at the end of `main`, waits for the pending save.
    drop(save);
    println!("on disk: {:?}", fs::read_to_string(&path)?);
    fs::remove_file(path)
}
