//! A set of numbers, kept as ranges that do not touch. Its size follows the gaps, not the members.

use std::collections::BTreeMap;
use std::ops::Range;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct RangeSet {
    /// From the start of each range to its end.
    ranges: BTreeMap<u32, u32>,
    count: u32,
}

impl RangeSet {
    /// How many numbers are in the set.
    pub fn count(&self) -> u32 {
        self.count
    }

    pub fn insert(&mut self, mut range: Range<u32>) {
        if range.is_empty() {
            return;
        }
        while let Some((&start, end)) = self.ranges.range_mut(..=range.end).next_back()
            && *end >= range.start
        {
            range.end = range.end.max(*end);
            if start <= range.start {
                self.count += range.end - std::mem::replace(end, range.end);
                return;
            }
            let later = start..*end;
            self.take(later);
        }
        self.put(range);
    }

    pub fn remove(&mut self, range: Range<u32>) {
        while let Some((&start, &end)) = self.ranges.range(..range.end).next_back()
            && end > range.start
            && !range.is_empty()
        {
            self.take(start..end);
            self.put(start..range.start);
            self.put(range.end..end);
        }
    }

    pub fn without(mut self, other: &Self) -> Self {
        other.ranges_from(0).for_each(|range| self.remove(range));
        self
    }

    pub fn contains(&self, number: u32) -> bool {
        self.ranges.range(..=number).next_back().is_some_and(|(_, &end)| end > number)
    }

    /// The highest member that is less than `number`.
    pub fn last_below(&self, number: u32) -> Option<u32> {
        self.ranges.range(..number).next_back().map(|(_, &end)| end.min(number) - 1)
    }

    /// The members from `number` on, in order.
    pub fn ranges_from(&self, number: u32) -> impl Iterator<Item = Range<u32>> + Clone {
        let around = self.ranges.range(..number).next_back().map(|(_, &end)| number..end);
        let later = self.ranges.range(number..).map(|(&start, &end)| start..end);
        around.filter(|range| !range.is_empty()).into_iter().chain(later)
    }

    /// The members within `range`, in order.
    pub fn ranges_in(&self, range: Range<u32>) -> impl Iterator<Item = Range<u32>> {
        let from = self.ranges_from(range.start).take_while(move |it| it.start < range.end);
        from.map(move |it| it.start..it.end.min(range.end))
    }

    /// The whole of the first range that has a member from `number` on.
    pub fn whole_range_from(&self, number: u32) -> Option<Range<u32>> {
        let around = self.ranges.range(..=number).next_back().filter(|&(_, &end)| end > number);
        around.or_else(|| self.ranges.range(number..).next()).map(|(&start, &end)| start..end)
    }

    /// The lowest member within `range`.
    pub fn first_in(&self, range: Range<u32>) -> Option<u32> {
        // There is mostly none, which one search shows.
        self.ranges.range(..range.end).next_back().filter(|&(_, &end)| end > range.start)?;
        self.ranges_in(range).next().map(|found| found.start)
    }

    /// The numbers from `number` up to the next member. There are none if it is one itself.
    pub fn gap_from(&self, number: u32) -> Range<u32> {
        number..self.first_in(number..u32::MAX).unwrap_or(u32::MAX)
    }

    pub fn last_range(&self) -> Option<Range<u32>> {
        self.ranges.last_key_value().map(|(&start, &end)| start..end)
    }

    fn put(&mut self, range: Range<u32>) {
        if !range.is_empty() {
            self.count += range.end - range.start;
            self.ranges.insert(range.start, range.end);
        }
    }

    fn take(&mut self, range: Range<u32>) {
        self.count -= range.end - range.start;
        self.ranges.remove(&range.start);
    }
}

impl Extend<Range<u32>> for RangeSet {
    fn extend<I: IntoIterator<Item = Range<u32>>>(&mut self, ranges: I) {
        ranges.into_iter().for_each(|range| self.insert(range));
    }
}

impl FromIterator<Range<u32>> for RangeSet {
    fn from_iter<I: IntoIterator<Item = Range<u32>>>(ranges: I) -> Self {
        let mut set = Self::default();
        set.extend(ranges);
        set
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_an_array_of_flags() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut set, mut flags) = (RangeSet::default(), [false; 80]);
        for _ in 0..5000 {
            let start = random.u32(..70);
            let (range, is_member) = (start..start + random.u32(..10), random.bool());
            range.clone().for_each(|number| flags[number as usize] = is_member);
            if is_member {
                set.insert(range)
            } else {
                set.remove(range)
            }

            let from = random.u32(..80);
            let expected: Vec<_> = (from..80).filter(|&number| flags[number as usize]).collect();
            assert_eq!(set.ranges_from(from).flatten().collect::<Vec<_>>(), expected);
            assert_eq!(set.contains(from), flags[from as usize]);
            assert_eq!(set.last_below(from), (0..from).rfind(|&number| flags[number as usize]));
            let end = from + random.u32(..5);
            assert_eq!(set.first_in(from..end), expected.first().copied().filter(|&it| it < end));
            assert_eq!(set.count() as usize, flags.iter().filter(|&&flag| flag).count());
            let ranges: Vec<_> = set.ranges_from(0).collect();
            assert!(ranges.windows(2).all(|pair| pair[0].end < pair[1].start));
        }
    }
}
