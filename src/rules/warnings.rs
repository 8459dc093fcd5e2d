//! Warnings, of which a bad file can cause any number.

/// More would only hide the first ones.
const MAX_SHOWN: usize = 200;

#[derive(Default)]
pub struct Warnings {
    shown: Vec<String>,
    hidden: usize,
}

impl Warnings {
    pub fn push(&mut self, warning: String) {
        if self.shown.len() < MAX_SHOWN {
            self.shown.push(warning);
        } else {
            self.hidden += 1;
        }
    }

    pub fn into_lines(mut self) -> Vec<String> {
        if self.hidden > 0 {
            self.shown.push(format!("{} more warnings about rules are not shown", self.hidden));
        }
        self.shown
    }
}
