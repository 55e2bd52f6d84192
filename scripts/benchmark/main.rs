//! The benchmark. `scripts/bench` installs the peers and runs it; docs/performance.md explains it.

mod arguments;
mod card;
mod chart;
mod driver;
mod exfat;
mod overhead;
mod programs;
mod race;
mod read_only;
mod resize;
mod rig;
mod scale;
mod table;
mod timing;
mod workloads;

use std::time::Duration;

use clap::Parser;

use arguments::Arguments;

fn main() {
    let words: Vec<String> = std::env::args().skip(1).collect();
    if words.first().is_some_and(|word| word == "work") {
        return programs::run(&words[1..]);
    }
    let arguments = Arguments::parse();
    timing::PATIENCE.get_or_init(|| Duration::from_secs(arguments.patience));
    run(&arguments);
    arguments.refuse_unknown_names();
}

fn run(arguments: &Arguments) {
    let rig = rig::Rig::new(&arguments.dir, Duration::from_secs(arguments.limit));
    rig.sh("work sources");
    let rows = race::mounts(&rig, arguments);
    if let Some(path) = &arguments.chart {
        std::fs::write(path, chart::draw(&rows)).expect("cannot write the chart");
    }
    race::commands(&rig, arguments);
    scale::run(&rig, arguments);
    exfat::run(&rig, arguments);
    card::run(&rig, arguments);
    resize::run(&rig, arguments);
    overhead::run(&rig, arguments);
    read_only::run(&rig, arguments);
}
