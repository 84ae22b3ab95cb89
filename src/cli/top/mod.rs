//! `floorgate top`: a live view of workers, drops, latency and the busiest calls.

mod draw;
mod readings;

use std::io::{self, IsTerminal};
use std::sync::mpsc;
use std::time::Duration;

use clap::ArgMatches;
use ratatui::DefaultTerminal;
use ratatui::buffer::Buffer;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use ratatui::layout::Rect;
use ratatui::text::Span;
use ratatui::widgets::Widget;

use self::draw::Screen;
use self::readings::{History, Reading};
use super::client::Client;
use super::config::{self, keys};
use super::failure::{Failure, Outcome};
use super::terminal::say;

const KEYBOARD_POLL: Duration = Duration::from_millis(100);
const LATE: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
#[command(args = config::flags(keys::REMOTE))]
pub struct Top {
    /// The time between readings
    #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = crate::text::parse_duration)]
    interval: Duration,
    /// Print one screen as plain text, and exit; so it does whenever the output is not a terminal
    #[arg(long)]
    once: bool,
}

impl Top {
    pub fn run(self, flags: &ArgMatches) -> Outcome {
        let gateway = config::client(flags)?;
        let interval = self.interval.max(KEYBOARD_POLL);
        let history = History::new(Reading::take(&gateway)?);
        let mut screen = Screen { url: gateway.url().into(), history, trouble: None, paused: false };
        if self.once || !io::stdout().is_terminal() {
            std::thread::sleep(interval);
            screen.history.push(Reading::take(&gateway)?);
            return print(&screen);
        }
        let mut terminal = ratatui::try_init().map_err(Failure::runtime)?;
        let outcome = watch(&mut terminal, &mut screen, gateway, interval);
        ratatui::restore();
        outcome
    }
}

fn watch(
    terminal: &mut DefaultTerminal,
    screen: &mut Screen,
    gateway: Client,
    interval: Duration,
) -> Outcome {
    // On a thread of its own, so that a gateway that hangs does not take the keyboard with it.
    let (sender, readings) = mpsc::sync_channel(1);
    std::thread::spawn(move || {
        std::thread::sleep(interval);
        while sender.send(Reading::take(&gateway)).is_ok() {
            std::thread::sleep(interval);
        }
    });
    let mut changed = true;
    loop {
        if std::mem::take(&mut changed) {
            terminal.draw(|frame| frame.render_widget(&*screen, frame.area()))?;
        }
        if event::poll(KEYBOARD_POLL)? {
            changed = true;
            if let Event::Key(key) = event::read()? {
                match key.code {
                    KeyCode::Char('q') | KeyCode::Esc => return Ok(()),
                    KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => return Ok(()),
                    KeyCode::Char('p' | ' ') => screen.paused = !screen.paused,
                    _ => {}
                }
            }
        }
        match readings.try_recv() {
            _ if screen.paused => continue,
            Ok(reading) => {
                screen.trouble = reading.map(|new| screen.history.push(new)).err().map(|why| why.to_string());
            }
            Err(_) if screen.trouble.is_none() && screen.history.age().saturating_sub(interval) > LATE => {
                screen.trouble = Some("the gateway is slow to answer; these figures are old".into());
            }
            Err(_) => continue,
        }
        changed = true;
    }
}

fn print(screen: &Screen) -> Outcome {
    let mut buffer = Buffer::empty(Rect::new(0, 0, 80, 24));
    screen.render(buffer.area, &mut buffer);
    // The last row names the keys.
    for row in buffer.content.chunks(buffer.area.width.into()).take(23) {
        let (mut line, mut cells) = (String::new(), row.iter());
        while let Some(cell) = cells.next() {
            line.push_str(cell.symbol());
            if Span::raw(cell.symbol()).width() > 1 {
                cells.next();
            }
        }
        say(line.trim_end())?;
    }
    Ok(())
}
