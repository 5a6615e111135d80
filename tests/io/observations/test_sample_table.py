import numpy as np
import pandas as pd
import pytest

import hoi_jax as hoi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

READS = "taxon,s1,s2,s3\nwren,90,40,0\nmoth,10,40,50\nnewt,0,20,50\n"
SAMPLES = "sample,subject,day,load\ns3,m2,0,1000\ns1,m1,0,200\ns2,m1,1.5,500\n"
X = np.array([[180, 20, 0], [200, 200, 100], [0, 500, 500]])
LONG = "sample,taxon,reads\ns1,wren,90\ns1,moth,10\ns1,newt,0\n"
LONG += "s2,wren,40\ns2,moth,40\ns2,newt,20\ns3,moth,50\ns3,newt,50\n"


@pytest.mark.parametrize(
    ("reads", "samples"),
    [
        (READS, SAMPLES),
        (READS, SAMPLES.replace(",", ";").replace(".", ",")),
        (READS, SAMPLES.replace("sample", "#SampleID").replace(",", "\t")),
        (READS.replace(",s", ",X1.s"), SAMPLES.replace("\ns", "\n1-s")),
        (",wren,moth,newt\ns1,90,10,0\ns2,40,40,20\ns3,0,50,50\n", SAMPLES),
        ("id,wren,moth,newt\ns1,0.9,0.1,0\ns2,0.4,0.4,0.2\ns3,0,0.5,0.5\n", SAMPLES),
        ("phylum,OTU,s1,s2,s3\nA,wren,90,40,0\nB,moth,10,40,50\nB,newt,0,20,50\n", SAMPLES),
        (READS.replace(",s", ",10"), SAMPLES.replace("\ns", "\n10")),
        ("s1,s2,s3,who\n90,40,0,wren\n10,40,50,moth\n0,20,50,newt\n", SAMPLES),
        ('"",taxon,s1,s2,s3\n1,wren,90,40,0\n2,moth,10,40,50\n3,newt,0,20,50\n', SAMPLES),
        (LONG, SAMPLES),
    ],
)
def test_reads_become_shares_of_the_load(save, follow, reads, samples):
    files = {"file": save(reads), "samples": save(samples, "samples.csv")}
    data = follow(hoi.read_observations, choices=["load"], **files)
    assert (data.species, data.times.tolist()) == (("wren", "moth", "newt"), [0, 1.5, 0])
    assert data.treatments.tolist() == ["m1", "m1", "m2"]
    np.testing.assert_allclose(data.abundances, X)
    # A species that is left out keeps its share.
    data = follow(hoi.read_observations, choices=["load"], exclude={"species": "moth"}, **files)
    np.testing.assert_allclose(data.abundances, X[:, [0, 2]])


def test_both_tables_in_one_workbook_or_as_data_frames(save, workbook):
    rows = [[row.split(",") for row in text.split()] for text in (READS, SAMPLES)]
    file = workbook(reads=rows[0], meta=rows[1])
    data = hoi.read_observations(file, samples=f"{file}:meta", load="load")
    np.testing.assert_allclose(data.abundances, X)
    reads, samples = (pd.read_csv(save(text), index_col=0) for text in (READS, SAMPLES))
    data = hoi.read_observations(reads, samples=samples, load="load", only={"subject": "m1"})
    np.testing.assert_allclose(data.abundances, X[:2])


def test_samples_that_one_table_lacks(save, follow):
    samples = save(SAMPLES.replace("s3,m2,0,1000\n", ""), "samples.csv")
    data = follow(hoi.read_observations, save(READS), ["exclude"], samples=samples, load="load")
    np.testing.assert_allclose(data.abundances, X[:2])
    with pytest.warns(UserWarning, match="has the samples 's4', which .* lacks"):
        hoi.read_observations(
            save(READS), samples=save(SAMPLES + "s4,m2,1,5", "s.csv"), load="load"
        )


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (SAMPLES.replace("s3", "s1"), {}, "samples.csv, line 3.*listed twice"),
        (SAMPLES.replace("\ns", "\nx"), {}, "names none of the samples"),
        (SAMPLES.replace("500", "-5"), {}, r"samples.csv, line 4, column 4 \(load\).*below 0"),
        (SAMPLES.replace("500", "NA"), {}, "1 of 3 samples lack a load"),
        (SAMPLES.replace("load", "log10_load"), {"load": "log10_load"}, "logarithm"),
        (SAMPLES, {"species": ["wren", "moth"]}, "'newt' got no share.*`exclude="),
    ],
)
def test_faults(save, samples, options, message):
    options = {"samples": save(samples, "samples.csv"), "load": "load"} | options
    with pytest.raises((ValueError, UserWarning), match=message):
        hoi.read_observations(save(READS), **options)


def test_a_load_beside_the_shares(save, follow):
    text = "day,wren,moth,total load\n0,90,10,200\n1,25,75,400\n"
    data = follow(hoi.read_observations, save(text), ["load"])
    assert data.abundances.tolist() == [[180, 20], [100, 300]]


@pytest.mark.parametrize(
    ("plate", "choices"),
    [
        (
            "Version,3.11\nDate,3/3/2031\nTime,9:30:00 AM\n\n600\n\n"
            "Time,A1,A2,B1\n0:00:00,0.1,0.2,0.04\n1:00:00,0.3,0.5,0.04\n2:00:00,0.6,0.7,0.04\n",
            [],
        ),
        ("Time [h],0,1,2\nA1,0.1,0.3,0.6\nA2,0.2,0.5,0.7\nB1,0.04,0.04,0.04\n", ["transpose"]),
    ],
    ids=["a preamble", "wells in rows"],
)
def test_a_plate_is_read_without_its_blank(save, follow, plate, choices):
    wells = save("well,strain\nA1,wren\nA2,moth\nB1,Blank\n", "map.csv")
    data = follow(hoi.read_observations, save(plate), [*choices, "exclude"], samples=wells)
    assert data.species == ("wren", "moth")
    assert data.times.tolist() == [0, 1, 2] * 2
    np.testing.assert_allclose(
        data.abundances.T, [[0.1, 0.3, 0.6, 0, 0, 0], [0, 0, 0, 0.2, 0.5, 0.7]]
    )
