use crate::load_sketch::LoadSketch;
use bandit_core::{Estimates, knob};
static K: std::sync::LazyLock<[f64; 10]> = std::sync::LazyLock::new(|| {
    [
        knob("A", 0.7),
        knob("C", 0.1),
        knob("P", 0.5),
        knob("Q", 0.1),
        knob("E", 0.05),
        knob("GMAX", 2.0),
        knob("R", 0.0),
        knob("B", 0.0),
        knob("H", 0.0),
        knob("W", 1.0),
    ]
});
pub(crate) fn bonuses(
    estimates: &Estimates,
    noise: f64,
    observations: f64,
    load: f64,
    loads: &LoadSketch,
    out: &mut Vec<f64>,
) {
    let [a, c, p, q, e, gmax, r, b, h, w1] = *K;
    let mean = loads.mean();
    let (g, cheap) = if mean > 0.0 {
        let low = loads.low(q);
        (
            ((low + e * mean) / (load + e * mean)).powf(p).min(gmax) * ((1.0 + e) * mean / (load + e * mean)).powf(r),
            ((1.0 + e) * mean / (load + e * mean)).powf(h),
        )
    } else {
        (1.0, 1.0)
    };
    let t = (observations + 1.0) * c * cheap;
    out.extend(estimates.spreads().iter().map(|w| {
        let v = w * w;
        a * g * w * (b + (1.0 + t * v / (noise * noise + w1 * v)).ln()).sqrt()
    }));
}
