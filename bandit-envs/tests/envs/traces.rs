use bandit_envs::{DateOrder, Load, Seed, Trace};

use crate::support::{assert_refused, trace};

/// The rows stand newest first.
fn sales(dates: [&str; 3]) -> String {
    format!("Day;Sales\n{};400\n{};0\n{};100\n", dates[0], dates[1], dates[2])
}

#[test]
fn the_usual_date_spellings_give_date_order() {
    for dates in [
        ["2015-02-01", "2015-01-13", "2014-12-31"],
        ["2015/2/1", "2015/1/13", "2014/12/31"],
        ["01/02/2015", "13/01/2015", "31/12/2014"],
        ["2/1/15", "1/13/15", "12/31/14"],
        ["01.02.2015", "02.01.2015", "03.12.2014"],
        ["1 Feb 2015", "13-Jan-15", "Wednesday, December 31st, 2014"],
        ["2015-01-01T10:00:00Z", "2015-01-01 11:30:00.5+02:00", "2015-01-01 9:00 AM"],
        ["1/13/2015 1:00 PM", "1/13/2015 12:30 PM", "1/13/2015 12:45 AM"],
        ["2015-03", "2015-02", "2014-11"],
        ["20150201", "20150113", "20141231"],
        ["42036", "42017", "42004"],
        ["1422748800", "1421107200", "1419984000"],
    ] {
        assert_eq!(trace(sales(dates), |_| {}).unwrap().values(), [0.25, 0.0, 1.0], "{dates:?}");
    }
}

#[test]
fn an_ambiguous_date_names_its_flag() {
    let text = sales(["03/04/2015", "04/03/2015", "01/01/2015"]);
    assert_refused(trace(&text, |_| {}), &["line 2", "ambiguous", "--date-order"]);
    assert_eq!(trace(&text, |o| o.dialect.date_order = Some(DateOrder::DayFirst)).unwrap().values(), [0.25, 0.0, 1.0]);
    assert_eq!(
        trace(&text, |o| o.dialect.date_order = Some(DateOrder::MonthFirst)).unwrap().values(),
        [0.25, 1.0, 0.0]
    );
    assert_refused(
        trace(sales(["13/01/2015", "01/13/2015", "01/01/2015"]), |_| {}),
        &["line 3", "order of day and month"],
    );
    assert_refused(trace(sales(["2015-01-01", "2015-02-30", "2015-01-03"]), |_| {}), &["line 3", "not a date"]);
}

#[test]
fn rows_are_filtered_and_the_sort_is_stable() {
    let text = "store,date,sales\n1,2015-01-02,8\n2,2015-01-02,4\n1,2015-01-01,2\n2,2015-01-01,1\n";
    let read = |only: &[&str]| {
        trace(text, |o| (o.column, o.only) = (Some("Sales".into()), only.iter().map(|&c| c.into()).collect()))
    };
    assert_eq!(read(&["Store=2"]).unwrap().values(), [0.25, 1.0]);
    let mixed = read(&[]).unwrap();
    assert!(mixed.values() == [0.25, 0.125, 1.0, 0.5] && mixed.warnings()[0].contains("--trace-where"));
    assert_refused(read(&["store=3"]), &["store=3"]);
    let hourly = "date,hr,n\n2015-01-02,0,4\n2015-01-01,23,2\n2015-01-01,3,1\n";
    assert_eq!(trace(hourly, |o| o.column = Some("n".into())).unwrap().values(), [0.25, 0.5, 1.0]);
}

#[test]
fn single_columns_and_thousands() {
    for text in [
        "load\n0,5\n2\n1,0\n",
        "0.5\n2\n1\n",
        "My shop\n\nsales\n500\n\"2,000\"\n\"1,000\"\n",
        "a;n\nx;500\nx;2.000\nx;1.000\n",
    ] {
        assert_eq!(trace(text, |_| {}).unwrap().values(), [0.25, 1.0, 0.5], "{text:?}");
    }
    assert_refused(trace("n\n1\n-2\n", |_| {}), &["line 3", "-2"]);
    assert_refused(trace("n\n0\n0\n", |_| {}), &["no value above 0"]);
}

#[test]
fn events_take_their_values_in_turn_and_wrap_round() {
    let trace = Trace::normalised(vec![1.0, 4.0, 2.0]).unwrap();
    assert_eq!(trace.quantile(0.75), 0.75);
    let loads = |every, events| {
        let mut process = Load::trace(trace.clone(), every).unwrap().process(Seed::new(0, 0), events);
        (0..events).map(|_| 4.0 * process.next_load()).collect::<Vec<_>>()
    };
    assert_eq!(loads(None, 7), [1.0, 1.0, 1.0, 4.0, 4.0, 4.0, 2.0]);
    assert_eq!(loads(Some(2), 7), [1.0, 1.0, 4.0, 4.0, 2.0, 2.0, 1.0]);
}
