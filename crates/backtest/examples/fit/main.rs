//! Measures what each tuned value is worth, on a folder of traces: `make fit TRACES=FOLDER [CYCLES=200] [OBSERVE=counters]`.
//!
//! It draws cycles and networks at random, and replays each through the real loop twice: with every value
//! moved down, up or not at all, as chance has it, and then with each moved the other way.
//! A value's effect is the mean difference between the runs in which it was up and those in which it was down.
//! Some values are there to spare routers new weights, so that effect is shown beside the bill's.
//! Last, the values whose effect is clear are moved together, and held against the defaults on new cycles.
//!
//! `OBSERVE=slot-start` leaves the loop out, and is eight times as fast. It fits all but the loop's own values.

mod case;

use std::{env, error::Error, fs, path::Path, thread};

use burstline_backtest::Observe;
use burstline_billing::{Direction, Grid, Series};
use burstline_import::{ReadOptions, inspect, read_usage};
use burstline_tuning::{Parameter, Tuning};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::case::{CYCLE, Case, DAY, LEAST_HISTORY, Score};

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// A value moves by this share of its range.
const STEP: f64 = 0.2;
/// An effect is clear if it is this many times its standard error.
const CLEAR: f64 = 2.0;

fn main() -> Result<()> {
    let mut words = env::args().skip(1);
    let traces = traces(Path::new(&words.next().ok_or("name a folder of traces")?))?;
    let cycles: u64 = words.next().map_or(Ok(200), |text| text.parse())?;
    let observe: Observe = words.next().map_or(Ok(Observe::Counters), |text| text.parse())?;

    let trials = on_all_cores(&traces, 0..cycles, |case, baseline, random| {
        let moves: Vec<f64> =
            Tuning::PARAMETERS.iter().map(|_| f64::from(random.random_range(-1..=1))).collect();
        let mirrored: Vec<f64> = moves.iter().map(|step| -step).collect();
        let score = |moves: &[f64]| case.score(moved(moves), observe, baseline);
        Ok((score(&moves)?.minus(score(&mirrored)?), moves))
    })?;
    println!(
        "Over {} cycles, in % of the bill, and in % of the slots that have new weights. Lower is better.\n",
        trials.len()
    );
    println!(
        "{:<26}{:>9}{:>9}{:>9}{:>12}{:>8}{:>9}  origin",
        "value", "down", "default", "up", "up - down", "error", "weights"
    );
    let (mut better, mut default) = (Vec::new(), Tuning::DEFAULT);
    for (index, parameter) in Tuning::PARAMETERS.iter().enumerate() {
        let moving = trials.iter().filter(|(_, moves)| moves[index] != 0.0);
        let effect_on = |part: fn(&Score) -> f64| {
            mean_and_error(
                moving.clone().map(|(difference, moves)| part(difference) * moves[index]).collect(),
            )
        };
        let ((effect, error), (weights, _)) =
            (effect_on(|score| score.bill), effect_on(|score| score.changes));
        let value = *(parameter.value)(&mut default);
        let [down, up] = [-1.0, 1.0].map(|step| stepped(parameter, value, step));
        let is_clear = effect.abs() > CLEAR * error;
        let (name, origin, mark) = (parameter.name, parameter.origin, if is_clear { ", clear" } else { "" });
        println!(
            "{name:<26}{down:>9.3}{value:>9.3}{up:>9.3}{effect:>+12.2}{error:>8.2}{weights:>+9.2}  {origin:?}{mark}"
        );
        better.push(if is_clear { -effect.signum() } else { 0.0 });
    }

    let changes = on_all_cores(&traces, cycles..cycles + cycles.div_ceil(3), |case, baseline, _| {
        let default = case.score(Tuning::DEFAULT, observe, baseline)?;
        Ok(case.score(moved(&better), observe, baseline)?.minus(default).bill)
    })?;
    let (count, (change, error)) = (changes.len(), mean_and_error(changes));
    println!(
        "\nWith the clear ones moved, {count} new cycles change by {change:+.2}, with an error of {error:.2}."
    );
    Ok(())
}

/// The series of every file of the folder that holds five-minute rates, long enough for a cycle.
fn traces(folder: &Path) -> Result<Vec<Vec<Series>>> {
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.sort();
    let read_column = |path: &Path, column: String| -> Result<Series> {
        let mut options = ReadOptions::default();
        options.column = Some(column);
        let series =
            read_usage(fs::File::open(path)?, Grid::default(), Direction::Out, &options, &mut Vec::new())?
                .outbound;
        let is_long = series.known().count() as i64 >= LEAST_HISTORY + CYCLE + 2 * DAY;
        if is_long { Ok(series) } else { Err("it has under 44 days of five-minute samples".into()) }
    };
    let read = |path: &Path| -> Result<Vec<Series>> {
        let found = inspect(fs::File::open(path)?, &ReadOptions::default(), &mut Vec::new())?;
        found.series.into_iter().map(|series| read_column(path, series.name)).collect()
    };
    let skip = |path: &Path, why| eprintln!("skipping {}: {why}", path.display());
    Ok(paths.iter().filter_map(|path| read(path).map_err(|why| skip(path, why)).ok()).collect())
}

fn stepped(parameter: &Parameter, value: f64, step: f64) -> f64 {
    let (low, high) = (*parameter.range.start(), *parameter.range.end());
    (value + step * STEP * (high - low)).clamp(low, high)
}

/// The defaults, with each value moved by so many steps.
fn moved(steps: &[f64]) -> Tuning {
    let mut tuning = Tuning::DEFAULT;
    for (parameter, step) in Tuning::PARAMETERS.iter().zip(steps) {
        let value = (parameter.value)(&mut tuning);
        *value = stepped(parameter, *value, *step);
    }
    tuning
}

/// Draws a case from each seed, and gives it to `trial` with cheapest-first's bill.
fn on_all_cores<T: Send>(
    traces: &[Vec<Series>],
    seeds: std::ops::Range<u64>,
    trial: impl Fn(&Case, f64, &mut ChaCha8Rng) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let cores = thread::available_parallelism()?.get();
    let one = |seed: u64| {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        Case::draw(traces, &mut random)?
            .map(|case| trial(&case, case.cheapest_first()?, &mut random))
            .transpose()
    };
    let share = |core: usize| seeds.clone().skip(core).step_by(cores).map(one).collect::<Result<Vec<_>>>();
    thread::scope(|scope| {
        let workers: Vec<_> = (0..cores).map(|core| scope.spawn(move || share(core))).collect();
        let mut all = Vec::new();
        for worker in workers {
            all.extend(worker.join().map_err(|_| "a replay panicked")??.into_iter().flatten());
        }
        Ok(all)
    })
}

/// In percent: the mean, and its standard error.
fn mean_and_error(values: Vec<f64>) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    (100.0 * mean, 100.0 * (variance / count).sqrt())
}
