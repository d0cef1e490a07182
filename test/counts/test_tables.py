import warnings
from collections import Counter

import pytest

COUNTS = {"001": 2, "011": 1, "100": 4}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",bitstring\n0,001\n1,011\n2,001\n3,100\n4,100\n5,100\n6,100", {}),
        ("shot,state\n1,1\n2,11\n3,1\n4,100\n5,100\n6,100\n7,100", {}),
        ("Run 7\n001\n011\n001\n100\n100\n100\n100", {}),
        ("q2,q1,q0,count\n0,0,1,2\n0,1,1,1\n1,0,0,4", {}),
        ("q2,q1,q0,count\n0,0,1,2\n0,1,1,1\n1,0,0,4", {"bit0": "right"}),
        ("1 0 0\n1 1 0\n1 0 0\n" + "0 0 1\n" * 4, {"bit0": "left"}),
        ("2,001\n1,011\n4,100", {}),
        ("state,#\n001,2\n011,1\n100,4", {}),
        ('{"#": [2, 1, 4], "state": ["001", "011", "100"]}', {}),
        ("shot,basis\n1,001\n2,011\n3,001\n4,100\n5,100\n6,100\n7,100", {}),
        ("No.,state\n2,001\n5,011\n6,001\n7,100\n9,100\n10,100\n14,100", {}),
        ("freq\n2 0x1\n1 0x3\n4 0x4", {}),
        ("Zustand;No.\n001;2\n011;1\n100;4", {}),
        ("state,#\n001,1\n011,2\n001,3\n100,4\n100,5\n100,6\n100,7", {}),
        ("Zustand;Anzahl\n001;2\n011;1\n100;4", {}),
        ("# count,bitstring\n2,1\n1,11\n4,100", {}),
        (
            "backend,job,bitstring,count,probability\nx,y,001,2,.29\nx,y,011,1,.14\nx,y,100,4,.57",
            {},
        ),
        ("bitstring,percent\n001,28.571\n011,14.286\n100,57.143", {"shots": 7}),
        ("001,28.571\n011,14.286\n100,57.143", {"shots": 7}),
        ("001;28,6%\n011;14,3%\n100;57,1%", {"shots": 7}),
        ("bitstring,probability,shots\n001,0.286,7\n011,0.143,7\n100,0.571,7", {"shots": 7}),
        ("state,ideal,raw\n001,7,2\n011,0,1\n100,0,4", {"columns": ["state", "raw"]}),
        (",index,0\n0,001,2\n1,011,1\n2,100,4", {}),
        ("rank,id,shots\n1,100,4\n2,001,2\n3,011,1", {}),
        ("set,count\n001,2\n011,1\n100,4", {}),
        (",set,count\n0,001,2\n1,011,1\n2,100,4", {"columns": ["set", "count"]}),
        (",0.0\n001,2.0\n011,1.0\n100,4.0", {}),
        ("     count\n001      2\n011      1\n100      4", {}),
        ("  bitstring  count\n0       001      2\n1       011      1\n2       100      4", {}),
        ("Run 3, 1024 shots\n001 2\n011 1\n100 4", {}),
        (",values\n0,001\n1,011\n2,001\n3,100\n4,100\n5,100\n6,100", {}),
        ("state,remark\n001,a\n011,b\n001,c\n" + "100,d\n" * 4, {}),
        ("basis,frequency\n-,shots\n001,2\n011,1\n100,4", {}),
        ("seen,index\n001,0\n011,1\n001,2\n100,3\n100,4\n100,5\n100,6", {}),
        ("2,1\n1,3\n4,4", {"columns": [2, 1]}),
        ("circuit,bitstring,count\nA,001,2\nB,111,9\nA,011,1\nA,100,4", {"pick": "A"}),
    ],
)
def test_a_table_with_one_reading(text, options, read):
    assert read(text, num_bits=3, **options) == [COUNTS]


def test_shots_with_spaces_between_registers(read):
    assert read("1 10\n1 11\n1 10", num_bits=3) == [{"1 10": 2, "1 11": 1}]


def test_a_row_for_each_set(read):
    assert read(",00,01,11\n0,5,,7.0\n1,1,2.0,3") == [
        {"00": 5, "11": 7},
        {"00": 1, "01": 2, "11": 3},
    ]
    assert read(",00,11\n0,5,7") == [{"00": 5, "11": 7}]


def test_points_in_every_count_are_thousands_if_nothing_else_is_possible(read):
    with pytest.warns(UserWarning, match="4.012 is read as thousands"):
        assert read("00\t4.012\n11\t4.180") == [{"00": 4012, "11": 4180}]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("00;1.250\n11;2.500", {}),
        ("00;1.250,00\n11;2.500,00", {}),
        ('00,"1,250"\n11,"2,500"', {}),
        ("00,1.250\n11,2.500", {"shots": 3750}),
        ("00,1.250\n11,2500", {}),
    ],
)
def test_the_delimiter_the_shots_or_a_plain_count_show_thousands(text, options, read):
    assert read(text, **options) == [{"00": 1250, "11": 2500}]


def test_whole_numbers_that_add_up_to_100_are_percentages_unless_named_counts(read):
    assert read("bitstring,value\n00,40\n11,60", shots=1000) == [{"00": 400, "11": 600}]
    with pytest.raises(ValueError, match="not to the 1,000 shots"):
        read("bitstring,count\n00,40\n11,60", shots=1000)


def test_outcomes_longer_than_a_spreadsheet_keeps_are_refused_only_in_a_table(read):
    long = "1" + 18 * "0"
    with pytest.raises(ValueError, match="only 15 digits"):
        read(f"{long},5\n1,7", num_bits=19)
    assert read(f'{{"{long}": 5, "1": 7}}', num_bits=19) == [{long: 5, long[::-1]: 7}]


def test_two_columns_of_decimal_numbers_are_outcomes_and_then_counts(read):
    with pytest.warns(UserWarning, match="first is read as the outcomes"):
        assert read("6,4\n3,7", num_bits=3) == [{"110": 4, "011": 7}]


def test_whole_numbers_too_large_for_percentages_are_counts(read):
    assert read("state,probability\n00,480\n11,544") == [{"00": 480, "11": 544}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bitstring,percent\n000,46.331\n111,53.669", "percentages.*shots="),
        ("bitstring,percent\n000,46\n111,54", "percentages.*shots="),
        ("000,46.331\n111,53.669", "shots="),
        ("000,46%\n111,54%", "percentages.*shots="),
        ("state,seen\n001,011\n010,001", "Column 2 holds bitstrings"),
        ("bitstring,theta\n000,4\n111,6", "Column 2 may hold counts, sets"),
        ("000;46.331\n010;3\n111;50.669", "shots="),
        ("bitstring,count\n000,512.345\n111,300.123", "decimals or thousands"),
        ("5,101\n3,110", "outcomes, then counts; or counts, then outcomes.*columns="),
        ("110,101\n100,111", "columns="),
        ("0,111\n1,101\n2,111", "row numbers.*columns="),
        ("1,001\n2,011\n3,111", "row numbers.*columns="),
        (",0\n0,5\n1,3\n2,5", "row numbers.*columns="),
        (",set,count\n0,001,2\n1,011,1\n2,100,4", "row numbers.*columns="),
        ("run,bitstring\n1,001\n2,011", "row numbers.*columns="),
        ("state,ideal,raw\n001,7,2", "Several columns.*'ideal', 'raw'.*columns="),
        ("0,1\n111,5\n101,7", "labels that pandas gives"),
        ("count\n100\n101", "columns="),
        ("4000\n261", "columns="),
        ("1,0,0\n1,1,0\n1,0,0", "bit0="),
        ("q7,q3,q5\n1,0,0", "bit0="),
        ("bitstring,count\n001,5\n#DIV/0!,7", "Line 3"),
        (",000,001,011\n0,,,\n1,2,3,4", "'0' in.*empty"),
        ("state count\n1 01 5\n0 11 7", "with commas"),
        ("01O\n001\n011", "Line 1"),
        ("bitstring,count\n001,1\n001,1", "twice.*columns="),
        ("0\n" * 2_002_000, "limit of 2,000,000 rows"),
    ],
    ids=lambda value: value[:30],
)
def test_a_table_with_no_single_reading_names_the_remedy(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text, num_bits=3)


TWO_SETS = [{"000": 5, "001": 2}, {"110": 1, "111": 7}]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("circuit,bitstring,count\nA,000,5\n,001,2\nB,110,1\n,111,7", ["A", "B"]),
        ("circuit,bitstring,count\nsum,000,5\nsum,001,2\n#2,110,1\n#2,111,7", ["sum", "#2"]),
        ("theta,bitstring,count\n0.1,000,5\n0.7,110,1\n0.1,001,2\n0.7,111,7", ["0.1", "0.7"]),
        ("bitstring;count;Job ID\n000;5;x\n001;2;\n110;1;y\n111;7;", ["x", "y"]),
        ("run,state\n" + "1,000\n" * 5 + "1,001\n" * 2 + "2,110\n" + "2,111\n" * 7, ["1", "2"]),
        ("state,n,theta (rad)\n000,5,0.1\n110,1,0.7\n001,2,0.1\n111,7,0.7", ["0.1", "0.7"]),
        ("job,circuit,state,n\nx,A,000,5\nx,A,001,2\ny,B,110,1\ny,B,111,7", ["A", "B"]),
        ("set,run,state,n\nA,1,000,5\nA,1,001,2\nA,2,110,1\nA,2,111,7", ["A/1", "A/2"]),
        ("bitstring,count\n000,5\n001,2\n\nbitstring,count\n110,1\n111,7", ["0", "1"]),
        ("bitstring,count\n000,5\n001,2\nBitstring,Count\n110,1\n111,7", ["0", "1"]),
        (",0\n000,5\n001,2\n,0\n110,1\n111,7", ["0", "1"]),
        ("# state,n\n000,5\n001,2\n# state,n\n110,1\n111,7", ["0", "1"]),
        ("# run 1\n000,5\n001,2\n# run 2\n110,1\n111,7", ["0", "1"]),
        ("000,5\n001,2\nTotal,7\n110,1\n111,7\nTotal,8", ["0", "1"]),
    ],
)
def test_the_experiments_of_a_table_stay_apart(text, names, read):
    assert {each.name: each for each in read(text)} == dict(zip(names, TWO_SETS, strict=True))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("layers,bitstring,count\n1,000,5\n1,001,2\n2,111,7", "'layers' may tell.*'set'"),
        ("bitstring,count,who\n000,5,a\n001,2,a\n111,7,b", "'who' may tell.*columns="),
        ("bitstring,count,theta\n000,5,0.1\n111,7,0.7", "'theta' may tell"),
        ("state,who\n000,a\n000,b\n001,a\n000,a", "'who' may tell"),
        (",bitstring,count\n0,000,5\n1,001,2\n0,111,7", "column 1 may tell"),
        ("state,valid\n000,yes\n001,yes\n000,no", "'valid' may tell"),
        ("bitstring,probability,shots\n000,0.5,3\n111,0.5,3", "shots="),
        ("circuit,bitstring,count\n-,bits,shots\nA,000,5", "Line 2.*units"),
        ("circuit,bitstring,count\n,,[shots]\nA,000,5", "Line 2.*units"),
        ("circuit,bitstring,count\n,000,5\nA,001,2", "empty on the first row"),
        ("bitstring,count,count2\n000,5,3\n111,7,4", "Several columns"),
        ("state,Anzahl,shots\n000,5,12\n111,7,12", "Several columns"),
        ("run,bitstring,count\n1,000,100\n2,111,100", "'run' may tell"),
        ("bitstring,trial\n000,a\n111,b\n000,a\n111,b", "'trial' may tell"),
        (" count outcome\n0 2 0b01\n1 3 0b10", "with commas"),
        ("bitstring,count\n000,5\n111,1,024", "Line 3.*more values"),
        ("layers,bitstring,count\n1,001,5\n1,100,2\n2,011,7", "'layers' may tell"),
        ("p,bitstring,count\n0.1,00,5\n0.1,01,2\n0.4,10,1\n0.4,11,7", "'p' may tell"),
        ("seen,line\n101,0\n101,1\n110,2", "Column 1 holds bitstrings.*columns="),
        ("bitstring,count\n000,10²", "Line 2"),
        ("bitstring,count\n00¹,10", "Line 2"),
    ],
)
def test_a_table_is_never_pooled_or_cut_silently(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("name", ["problem", "n", "shots", "decoder", "cutoff", "error_prob"])
def test_a_setting_is_not_taken_for_a_note_by_part_of_its_name(name, read):
    with pytest.raises(ValueError, match=f"'{name}' may tell"):
        read(f"{name},bitstring,count\n1,000,5\n1,001,2\n2,110,1\n2,111,7")


def test_an_accent_is_one_name_however_it_is_composed(read):
    assert read("circuit,state,n\nN\xe9el,00,5\nNe\u0301el,11,7") == [{"00": 5, "11": 7}]


def test_names_that_differ_only_in_letter_case_stay_apart_with_a_warning(read):
    with pytest.warns(UserWarning, match="'circuit' differ only in case"):
        assert read("circuit,state,n\nBell,00,5\nbell,11,7") == [{"00": 5}, {"11": 7}]


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("00,480\n11,544\n", "10,500\n01,524\n", "totals are equal"),
        ('00,"1,480"\n11,520\n', '10,"1,500"\n01,500\n', "totals are equal"),
        ("00\n11\n00\n11\n", "10\n01\n01\n10\n", "share no outcome"),
        ("# bell\n00,5\n11,7\n", "# flip\n10,3\n01,4\n", "each has a title"),
    ],
)
@pytest.mark.parametrize("empty", ["\n", " \n\n"])
def test_blocks_that_look_complete_are_refused_and_both_remedies_work(
    first, second, cause, empty, read
):
    with pytest.raises(ValueError, match=f"{cause}.*'# run' above line.*columns="):
        read(first + empty + second)
    apart = read(f"{first}{empty}# run\n{second}")
    assert apart == read(first) + read(second)
    with pytest.warns(UserWarning, match=cause):
        pooled = read(first + empty + second, columns=[1, 2] if "," in first else [1])
    assert pooled == [apart[0] | apart[1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("00,5\n11,7\n\n00,3\n01,4", "'00' appears twice.*'set'"),
        ("00,5\n11,7\n\n000,3\n111,4", "differ in width"),
        ("Bell\n00,5\n11,7\n\nFlip\n01,3\n10,4", "Line 5.*title of another experiment"),
    ],
)
def test_blocks_that_cannot_be_one_experiment_are_refused(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Counts\n001,2\n# checked\n011,1\n100,4", "a comment parts them"),
        ("001,2\n100,4\n110,0\n\n000,0\n010,0\n011,1", "start again"),
        ("# today\n001,2\n# checked\n011,1\n100,4", "a comment parts them"),
        ("odd,bitstring,count\nyes,001,2\nno,011,1\nyes,100,4", "'odd' may tell"),
        ("bitstring,count,time\n001,2,9h01\n011,1,9h02\n100,4,9h03", "'time' may tell"),
        ("bitstring,count,rerun\n001,2,5\n011,1,0\n100,4,3", "'rerun' may tell"),
    ],
)
def test_a_faint_sign_of_experiments_gives_a_warning_that_chosen_columns_end(text, cause, read):
    with pytest.warns(UserWarning, match=f"{cause}.*columns="):
        assert read(text) == [COUNTS]
    columns = ["bitstring", "count"] if "bitstring" in text else [1, 2] if "," in text else [1]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read(text, columns=columns) == [COUNTS]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", [["00", "01", "10", "11"], ["00", "11", "01", "10"]])
def test_an_empty_row_anywhere_in_one_table_makes_no_difference(order, read):
    counts = {"00": 488, "11": 480, "01": 31, "10": 25}
    lines = ["bitstring,count", *(f"{key},{counts[key]}" for key in order)]
    assert read("\n\n".join(lines)) == [counts]
    for place in range(len(lines)):
        assert read("\n".join([*lines[:place], ",", *lines[place:]])) == [counts]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ["001\n100\n011\n\n100\n001\n100\n100", "001,2\n100,4\n\n011,1"])
def test_an_empty_row_alone_is_no_sign_of_experiments(text, read):
    assert read(text) == [COUNTS]


def test_equal_totals_beside_a_single_outcome_or_in_order_only_warn(read):
    with pytest.warns(UserWarning, match="totals are equal"):
        assert read("11,512\n\n00,500\n01,12") == [{"00": 500, "01": 12, "11": 512}]
    with pytest.warns(UserWarning, match="totals are equal"):
        assert len(read("00,480\n01,20\n\n10,30\n11,470")[0]) == 4


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_shots_that_seldom_repeat_are_not_taken_for_experiments(read, rng):
    shots = [f"{number:030b}" for number in rng.integers(2**30, size=200)]
    shots[9] = shots[0]
    assert read("\n".join([*shots[:100], "", *shots[100:]])) == [Counter(shots)]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "text",
    [
        "Anteil,bitstring,count\n0.4,00,4\n0.4,11,4\n0.2,01,2",
        "Hamming distance,bitstring,count\n0,00,4\n0,11,4\n1,01,2",
        "E,bitstring,count\n-1,00,4\n1,01,2\n-1,11,4",
        ",basis\n" + "".join(f"{i},{key}\n" for i, key in enumerate(["00", "11"] * 4 + ["01"] * 2)),
    ],
)
def test_a_column_that_describes_the_outcomes_does_not_stop_the_reading(text, read):
    assert read(text) == [{"00": 4, "01": 2, "11": 4}]


@pytest.mark.parametrize("name", ["q0q1q2", "|q0 q1 q2>", "bits_c0_c1_c2", "state (q0 first)"])
def test_a_header_that_puts_bit_0_first_needs_bit0(name, read):
    text = f"{name},count\n100,2\n110,1\n001,4"
    with pytest.raises(ValueError, match="bit0="):
        read(text)
    assert read(text, bit0="left") == [COUNTS]
    assert read("q2q1q0,count\n001,2\n011,1\n100,4") == [COUNTS]


def test_the_words_of_a_title_do_not_name_spaced_columns(read):
    with pytest.raises(ValueError, match="columns="):
        read("State counts per circuit\n0 1111 20\n1 0100 24\n2 1010 8", num_bits=4)


@pytest.mark.parametrize("name", ["θ", "π/2", "€"])
def test_utf_8_is_never_taken_for_another_encoding(name, read):
    assert read(f"set,state,count\n{name},000,5")[0].name == name
    assert [each.name for each in read("θ,state,n\n1,000,5\n1,001,2\n2,111,7")] == ["1", "2"]


def test_chosen_columns_are_read_whatever_stands_beside_them(read):
    text = "bitstring,count,who\n001,2,a\n011,1,a\n100,4,b"
    with pytest.warns(UserWarning, match="'who'.*one experiment"):
        assert read(text, columns=["bitstring", "count"]) == [COUNTS]


@pytest.mark.parametrize(
    "text",
    [
        "bitstring,count,energy,backend\n001,2,-1,x\n011,1,-1,x\n100,4,3,x",
        "bitstring,count,valid\n001,2,yes\n011,1,no\n100,4,yes",
        "bitstring,probability,shots\n001,0.286,7\n011,0.143,7\n100,0.571,7",
        "Counts\n# checked\n001,2\n011,1\n100,4\n# end",
        "bitstring,count,p\n001,2,0.286\n011,1,0.143\n100,4,0.571",
        "bitstring,count,Rang\n001,2,2\n011,1,3\n100,4,1",
        "class,bitstring,count\nodd,001,2\nodd,100,4\neven,011,1",
        "HW,bitstring,count\n1,001,2\n1,100,4\n2,011,1",
        "bitstring,label\n001,|001>\n001,|001>\n011,|011>\n" + "100,|100>\n" * 4,
        ",001,2\n,011,1\npeak,100,4",
        "# results\n100 4\n001 2\n011 1",
        "# bitstring\n1 001\n2 011\n3 001\n4 100\n5 100\n6 100\n7 100",
        "Bitstring counts\n2,001\n1,011\n4,100",
        "State counts per circuit\nstate counts\n001 2\n011 1\n100 4",
        "State counts per circuit\n,Zustand,Anzahl\n0,001,2\n1,011,1\n2,100,4",
        "probability,state,count\n0.3,001,2\n0.1,011,1\n0.6,100,4",
        "bitstring,\n001,\n001,\n011,\n" + "100,\n" * 4,
        "id,Anzahl\n001,2\n011,1\n100,4",
        "００１，２\n011,1\n100,4",
    ],
)
@pytest.mark.filterwarnings("error")
def test_notes_make_no_difference(text, read):
    assert read(text) == [COUNTS]
