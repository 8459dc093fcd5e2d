use super::*;
use crate::automata::{ByteSet, Nfa, Pa};

const REQUEST: &[u8] = b"GET /zebra HTTP/1.1\r\nHost: zoo.test\r\n\r\n";

fn probability(pa: &Pa, word: &[u8]) -> f64 {
    let (state, weight) = word.iter().fold((pa.initial, 1.0), |(state, weight), &byte| {
        let edge = pa.edges[state as usize][usize::from(byte)];
        (edge.target, weight * edge.probability)
    });
    weight * pa.final_weights[state as usize]
}

fn trained_on(payload: &[u8], times: usize) -> Model {
    let mut model = Model::prior();
    (0..times).for_each(|_| model.observe(payload));
    model
}

#[test]
fn every_state_is_a_distribution_without_zeros() {
    let pa = trained_on(REQUEST, 1000).automaton();
    for (edges, end) in pa.edges.iter().zip(&pa.final_weights) {
        assert!(*end > 0.0 && edges.iter().all(|edge| edge.probability > 0.0));
        assert!((edges.iter().map(|edge| edge.probability).sum::<f64>() + end - 1.0).abs() < 1e-12);
    }
}

#[test]
fn the_prior_expects_http_and_learning_expects_what_it_saw() {
    let prior = Model::prior().automaton();
    let backwards: Vec<u8> = REQUEST.iter().rev().copied().collect();
    assert!(probability(&prior, REQUEST) > 1e20 * probability(&prior, &backwards));
    assert!(probability(&trained_on(REQUEST, 1000).automaton(), REQUEST) > 1e-4);
}

#[test]
fn old_traffic_fades() {
    let mut model = trained_on(REQUEST, 1024);
    for _ in 0..12 {
        model.merge(&model.clone()).unwrap();
    }
    let before = model.payloads();
    model.decay();
    assert!(model.payloads() < before / 2.0);
}

#[test]
fn merging_equals_learning_from_both() {
    let mut merged = trained_on(REQUEST, 3);
    merged.merge(&trained_on(REQUEST, 4)).unwrap();
    assert_eq!(merged, trained_on(REQUEST, 7));
}

#[test]
fn a_skeleton_must_be_deterministic() {
    let mut dfa = Nfa::with_states(2);
    dfa.set_initial(0);
    dfa.add_edge(0, ByteSet::of(b'a'), 1);
    let own = Model::new(Skeleton::from_dfa(&dfa).unwrap());
    assert!(probability(&own.automaton(), b"off the skeleton") > 0.0);
    assert!(Model::prior().merge(&own).is_err());
    dfa.add_edge(0, ByteSet::of(b'a'), 0);
    assert!(Skeleton::from_dfa(&dfa).unwrap_err().to_string().contains("deterministic"));
}

#[test]
fn a_saved_model_loads_whole_and_damage_is_noticed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model");
    let model = trained_on(REQUEST, 5);
    model.save(&path).unwrap();
    assert_eq!(Model::load(&path).unwrap(), model);

    let mut bytes = model.to_bytes();
    for length in [0, 15, 29, bytes.len() - 1] {
        assert!(Model::from_bytes(&bytes[..length]).is_err());
    }
    bytes[5000] ^= 1;
    assert!(Model::from_bytes(&bytes).unwrap_err().to_string().contains("damaged"));
}

/// Spelled out from the documented layout, so that it cannot drift with the writer.
#[test]
fn format_version_1_loads() {
    let mut file = b"appreal-model\n\x01\0\x01\0".to_vec();
    file.extend([0; 10 + 512]);
    file.extend((0..257).flat_map(|index| f64::from(index).to_le_bytes()));
    let mut crc = flate2::Crc::new();
    crc.update(&file);
    file.extend(crc.sum().to_le_bytes());
    let model = Model::from_bytes(&file).unwrap();
    assert_eq!((model.payloads(), model.counts[0][65]), (256.0, 65.0));
}

#[test]
fn format_version_1_keeps_its_skeleton_its_entries_and_every_count() {
    let next = |state: u16, byte: u16| (state + byte) % 3;
    let count = |state: u16, index: u16| f64::from(1000 * state + index) + 0.25;
    let mut file = b"appreal-model\n".to_vec();
    file.extend([1_u16, 3, 2, 0, 1, 2, 1].map(u16::to_le_bytes).concat());
    for state in 0..3 {
        file.extend((0..256).flat_map(|byte| next(state, byte).to_le_bytes()));
        file.extend((0..257).flat_map(|index| count(state, index).to_le_bytes()));
    }
    let mut crc = flate2::Crc::new();
    crc.update(&file);
    file.extend(crc.sum().to_le_bytes());

    let model = Model::from_bytes(&file).unwrap();
    assert_eq!(model.skeleton.entries, [2, 0, 1, 2, 1]);
    for (state, (edges, counts)) in (0..).zip(model.skeleton.next.iter().zip(&model.counts)) {
        assert!((0..).zip(edges).all(|(byte, &target)| target == next(state, byte)));
        assert!((0..).zip(counts).all(|(index, &seen)| seen == count(state, index)));
    }
    assert_eq!((model.states(), model.to_bytes()), (3, file));
}

#[test]
fn state_merging_finds_a_language_that_the_last_byte_does_not_tell() {
    // After `x` comes the letter from before it, so each word of three holds one bit.
    let mut rng = fastrand::Rng::with_seed(1);
    let mut payloads = || -> Vec<Vec<u8>> {
        let mut payload = || (0..100).flat_map(|_| [*b"axA", *b"bxB"][rng.usize(..2)]).collect();
        (0..200).map(|_| payload()).collect()
    };
    let (training, unseen) = (payloads(), payloads());
    let [learned, http] =
        [Model::new(Skeleton::learned(&training)), Model::prior()].map(|mut it| {
            training.iter().for_each(|payload| it.observe(payload));
            it
        });
    assert!(learned.states() < 12, "{}", learned.states());
    assert!(
        (0.33..0.38).contains(&learned.bits_a_byte(&unseen)) && http.bits_a_byte(&unseen) > 0.6
    );
    assert_eq!(Model::from_bytes(&learned.to_bytes()).unwrap(), learned);
}

#[test]
fn a_skeleton_can_be_learned_from_next_to_nothing() {
    for payloads in [vec![], vec![vec![]], vec![vec![7]], vec![vec![0; 100_000]]] {
        assert!(
            Model::new(Skeleton::learned(&payloads)).bits_a_byte(&[REQUEST.into()]).is_finite()
        );
    }
}

#[test]
fn seen_windows_rate_higher_than_unseen_ones() {
    let window = |word: &[u8]| word.iter().map(|&byte| ByteSet::of(byte)).collect::<Vec<_>>();
    let pairs = WindowModel::new(&trained_on(REQUEST, 1000));
    assert!(pairs.rate(&window(b"zebra")) > 1e6 * pairs.rate(&window(b"xqkjw")));
    let grams = GramCounts::new(std::iter::repeat_n(REQUEST, 100));
    assert!(grams.rate(&window(b"ZEBRA")) > 0.02);
    assert_eq!(grams.rate(&window(b"zebrx")), 0.0);
}
