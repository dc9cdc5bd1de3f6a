"""Kinds of file that the field saves, each with the network that it holds.

In a file's text, ` / ` ends a line. A network is written `a-b b-c d`: two contacts, and someone who has none. `a>b` is
an arc, and `a-b:2` has a weight.
"""


def graphml(body, keys="", default="undirected"):
    space = "http://graphml.graphdrawing.org/xmlns"
    return f'<graphml xmlns="{space}">{keys}<graph edgedefault="{default}">{body}</graph></graphml>'


def gexf(edges, space="http://www.gexf.net/1.3"):
    nodes = "".join(f'<node id="{name}"/>' for name in "abc")
    return f'<gexf xmlns="{space}"><graph><nodes>{nodes}</nodes><edges>{edges}</edges></graph></gexf>'


def gml(*weights):
    edges = (f"edge [ source {i} target {i + 1} weight {weight} ]" for i, weight in enumerate(weights))
    return "graph [ " + " ".join([*(f"node [ id {i} ]" for i in range(len(weights) + 1)), *edges]) + " ]"


def igraph_nodes(*names):
    return "".join(f'<node id="n{i}"><data key="v">{name}</data></node>' for i, name in enumerate(names))


NAME_KEY = '<key id="v" for="node" attr.name="name" attr.type="string"/>'
WEIGHT_KEY = '<key id="w" for="{}" attr.name="weight" attr.type="double"><default>{}</default></key>'
ABC = '<node id="a"/><node id="b"/><node id="c"/>'
AB, BC = '<edge source="a" target="b"/>', '<edge source="b" target="c"/>'
BC_WEIGHS_2 = '<edge source="b" target="c"><data key="w">2</data></edge>'
ONSETS = " / ".join(f"A{i},B{i},{i + 1}/3/20,{i + 3}/3/20" for i in range(12))
AGES = " / ".join(f"{30 + i},{41 - i},A{i},B{i}" for i in range(12))
TWELVE = " ".join(f"A{i}-B{i}" for i in range(12))
SHIFTS = (
    "start,end,nurse,patient / 2021-03-01 08:00,2021-03-01 08:15,N1,P1 / 2021-03-01 08:15,2021-03-01 08:40,N1,P2 / "
    "2021-03-01 08:40,2021-03-01 09:00,N2,P2 / 2021-03-01 09:00,2021-03-01 09:10,N2,P3"
)
STAYS = (
    "patient;ward;admitted;discharged / a;W1;01.03.2021;05.03.2021 / b;W1;04.03.2021;20.03.2021 / "
    "c;W1;05.03.2021;06.03.2021 / d;W2;01.03.2021;20.03.2021"
)
RING = "P1-P2 P1-P3 P2-P3 P2-P4 P3-P4 P3-P5 P4-P5 P1-P4 P1-P5 P2-P5"
RING_ROWS = "P1,P2,P3 / P2,P3,P4 / P3,P4,P5 / P4,P5,P1 / P5,P1,P2"
TWO_MATRICES = (
    "dl n=3 nm=2 / labels: / a,b,c / matrix labels: / work,home / data: / 0 1 0 1 0 0 0 0 0 / 0 0 0 0 0 1 0 1 0"
)
DETECTIONS = " / ".join(f"{i // 2},F{i // 2 % 3},b{(i + 1) // 2}" for i in range(18))
CHAIN_OF_BIRDS = " ".join(f"b{i}-b{i + 1}" for i in range(9))
TRANSFERS = (
    "ROW_ID,SUBJECT_ID,HADM_ID,PREV_WARDID,CURR_WARDID / 431,21,9001,5,8 / 432,22,9002,6,8 / 433,23,9003,6,7 / "
    "434,21,9004,4,9"
)
HOUSEMATES = "K,1,K,2 / K,2,K,3 / L,1,L,2 / L,3,L,1 / L,2,M,1 / M,1,M,2"
TAGS = "tag,number,sex / E71,4,F / E72,9,M / E73,5,F"

# Each is (text, flags, network).
READ = {
    "nobody, in rows that are left out": [
        (
            "# time,id_a,id_b,rssi / 0,1,-1,0 / 0,2,3,-70 / 300,3,4,-81 / 300,2,-2,-90",
            "--where 'id_b >= 0'",
            "1 2-3 3-4",
        ),
        ("from,to / a,b / c,NA", "--where 'to != NA'", "a-b c"),
        ("t,i,j / 1,a,b / 2,c,unknown", "--end 2", "a-b c"),
    ],
    "every pair, with 0 for most": [
        ("from,to,minutes / a,b,5 / a,c,0 / a,d,0 / b,c,0 / b,d,0 / c,d,9", "", "a-b c-d"),
        ("from,to,count / a,b,5 / a,c,1 / a,d,0 / b,c,2 / b,d,0 / c,d,9", "--unweighted", "a-b a-c b-c c-d"),
        ("i,j,Duration (s) / a,b,0 / b,c,0 / c,d,20", "", "a b c-d"),
    ],
    "a line list with blank infectors": [
        ("patient_id,infected_by,age / a,,4 / b,a,7 / c,a,9", "--columns infected_by,patient_id", "a-b a-c"),
        ("patient_id,infected_by / a, / b,a / b,c / d,", "--columns infected_by,patient_id", "a-b b-c d"),
        ("n,case,source_case / 1,a, / 2,b,a / 3,c,b", "--columns 3,2", "a-b b-c"),
    ],
    "a line break in a cell": [
        ('from,to,notes / a,b,"met at / lunch" / b,c,', "", "a-b b-c"),
        ('notes;from;to / "one /  / two";a;b / none;b;c', "", "a-b b-c"),
        ("``` / from,to / a,b / ```", "", "a-b"),
    ],
    "an id and a contact's": [
        (
            "id,contactSex,contactYear,contactId / 51,1,8,52 / 51,0,7,53 / 52,1,8,99 / 53,0,7,51",
            "--missing 99",
            "51-52 51-53",
        ),
        ("age,ID,grade,friend_id / 9,1,4,2 / 8,2,4,3 / 9,3,3,1", "", "1-2 2-3 1-3"),
        ("id,visits,partnerID / a,2,b / b,4,c", "", "a-b b-c"),
    ],
    "a header one short": [
        ('"from" "to" / "1" "a" "b" / "2" "b" "c" / "3" "a" "c" / "4" "c" "d"', "", "a-b b-c a-c c-d"),
        ("V1\tV2\tn / 1\t7\t8\t2 / 2\t8\t9\t5 / 3\t7\t9\t1", "--weight n", "7-8:2 8-9:5 7-9:1"),
        ('"giver" "taker" / "3" 1 2 / "17" 2 5', "", "1-2 2-5"),
    ],
    "a header that leaves out the weight": [("from,to / 5,2,9 / 2,3,7 / 5,3,1", "", "2-5 2-3 3-5")],
    "an index before a time": [
        (
            ",from,to,date / 0,a,b,2021-03-01 / 1,b,c,2021-03-02 / 2,a,c,2021-03-05 / 3,c,d,2021-03-06",
            "--end 2021-03-04",
            "a-b b-c d",
        ),
        (",contact_time,day,id1,id2 / 0,20,1,a,b / 1,90,1,b,c / 2,140,2,c,d", "--start 0 --end 100", "a-b b-c d"),
        ("Unnamed: 0,u,v,step / 0,5,6,30 / 1,6,7,10", "--end 20", "6-7 5"),
        ('"","X","t","i","j" / "1",1,40,5,6 / "2",2,2,6,7', "--end 20", "6-7 5"),
    ],
    "a record's id first": [
        (
            "uuid,source_uuid,source_gender,target_uuid / r1,u1,F,u2 / r2,u1,F,u3 / r3,u3,M,u4 / r4,u2,F,u4",
            "",
            "u1-u2 u1-u3 u3-u4 u2-u4",
        ),
        ("ID;Source.VisualID;Source.Age;Target.VisualID;Target.Age / 1;c1;30;c2;31 / 2;c1;30;c3;30", "", "c1-c2 c1-c3"),
        ("edge_no,giver,taker / 1,1,2 / 2,1,3 / 3,3,4", "", "1-2 1-3 3-4"),
    ],
    "spells": [
        (SHIFTS, "", "N1-P1 N1-P2 N2-P2 N2-P3"),
        (SHIFTS, "--weight duration --end 2021-03-01T08:30", "N1-P1:900 N1-P2:900 N2 P3"),
        ("onset terminus tail head / 0 5 1 2 / 3 4 2 3 / 7 9 1 2", "--weight duration", "1-2:7 2-3:1"),
        ("StartTime\tEndTime\tbadge\tseen / 10\t20\t7\t9 / 20\t30\t9\t4", "", "7-9 4-9"),
    ],
    "nominations": [
        (f"name,contact1,contact2 / {RING_ROWS}", "", RING),
        ("id;age;Friend 1;Friend 2;Friend 3 / 1;9;2;3; / 2;8;;; / 3;9;1;4;", "--directed", "1>2 1>3 3>1 3>4"),
        ('person,contacts / Ann,"Bob; Cy" / Bob,Cy / Cy, / Di,', "", "Ann-Bob Ann-Cy Bob-Cy Di"),
        ("friend1,friend2,name / Bob,Nan,Ann / Nan,,Bob", "", "Ann-Bob Ann-Nan Bob-Nan"),
        ("a: b c / b: c / d:", "", "a-b a-c b-c d"),
        ("who,x,y / a,b,c / b,c,", "--columns who,x,y --header", "a-b a-c b-c"),
    ],
    "a matrix with a blank diagonal": [
        ("name,a,b,c,d / a,NA,1,0,0 / b,1,NA,1,0 / c,0,1,NA,1 / d,0,0,1,NA", "", "a-b b-c c-d"),
        (";x;y;z / x;-;2;0 / y;2;-;1,5 / z;0;1,5;-", "--weight value", "x-y:2 y-z:1.5"),
        ("0,1,0 / 1,0,1 / 0,1,0", "", "1-2 2-3"),
        ("NaN 1 0 / 1 NaN 1 / 0 1 NaN", "", "1-2 2-3"),
    ],
    "a matrix as R names it": [
        ('"","X101","X102","X103" / "101",0,1,0 / "102",1,0,1 / "103",0,1,0', "", "101-102 102-103"),
        ('"","Bo.Li","Al.Wu" / "Al Wu",1,0 / "Bo Li",0,1', "", "Al_Wu-Bo_Li"),
        ('"V1" "V2" "V3" / "1" 0 1 1 / "2" 0 0 0 / "3" 0 1 0', "", "1>2 1>3 3>2"),
        ("a b c / a 0 1 0 / b 1 0 0 / c 0 0 0", "", "a-b c"),
    ],
    "declared directions": [
        ("Source,Target,Type,Weight / a,b,Directed,1 / b,c,Directed,2 / c,b,Directed,1", "", "a>b b>c c>b"),
        ("source;target;type;w / a;b;directed;1 / b;c;undirected;2", "--weight w", "a>b:1 b>c:2 c>b:2"),
        ("% asym unweighted / % 2 3 3 / 1 2 / 3 2", "", "1>2 3>2"),
        ("Source,Target,Type / b,a,Undirected", "--directed", "b>a"),
        ("% asym unweighted / 1 2 / 3 2", "--undirected", "1-2 2-3"),
    ],
    "GDF": [
        (
            "nodedef>name VARCHAR,label VARCHAR / 1,Ana / 2,Ben / 3,Cy / "
            "edgedef>node1 VARCHAR,node2 VARCHAR / 1,2 / 2,3",
            "",
            "Ana-Ben Ben-Cy",
        ),
        (
            "nodedef> name / a / 'b,1' / c / edgedef> node1,node2,weight DOUBLE,directed BOOLEAN / a,'b,1',2.5,true",
            "--weight weight",
            "a>b,1:2.5 c",
        ),
        ("NODEDEF>name VARCHAR / EDGEDEF>node1 VARCHAR,node2 VARCHAR / x,y", "", "x-y"),
    ],
    "UCINET DL": [
        ("DL N=3 / FORMAT = FULLMATRIX / LABELS: / a,b,c / DATA: / 0 1 0 / 1 0 1 / 0 1 0", "", "a-b b-c"),
        ("dl n=3 format=edgelist1 / labels embedded: / data: / a b 2 / b c 3", "--weight value", "a>b:2 b>c:3"),
        ("dl n = 4, format = nodelist1 / data: / 1 2 3 / 2 1 / 3 1", "", "1-2 1-3 4"),
        ("dl n=3 format=lowerhalf diagonal=absent / data: / 1 / 0 1", "", "1-2 2-3"),
        ('dl n=2 / labels embedded / data: / "A B" c / c 1 0 / "A B" 0 0', "", "c>A_B"),
    ],
    "tuples as labels": [
        ("(0, 0) (0, 1) {} / (0, 0) (1, 0) {} / (0, 1) (1, 1) {}", "", "(0,_0)-(0,_1) (0,_0)-(1,_0) (0,_1)-(1,_1)"),
        ("(1, 2, 3) (1, 2, 4)", "", "(1,_2,_3)-(1,_2,_4)"),
        ("('a', 1),('b', 2),{'weight': 4}", "--weight weight", "('a',_1)-('b',_2):4"),
    ],
    "an unfamiliar header above names": [
        (
            "Index case,Contact name,Relationship / Ana Ruiz,Ben Cole,spouse / Ben Cole,Cy Diaz,work / "
            "Cy Diaz,Di Park,friend",
            "",
            "Ana_Ruiz-Ben_Cole Ben_Cole-Cy_Diaz Cy_Diaz-Di_Park",
        ),
        ("Teacher;Pupil / Ann;Bob / Ann;Cy", "", "Ann-Bob Ann-Cy"),
        ("Setting,Staff member,Resident name / lunch,Ann,Bob / bath,Cy,Bob", "", "Ann-Bob Bob-Cy"),
    ],
    "labels that only look like a header": [
        ("Case 1,Case 2 / Case 3,Case 4", "", "Case_1-Case_2 Case_3-Case_4"),
        ("nurse doctor / patient visitor", "", "doctor-nurse patient-visitor"),
    ],
    "blank last cells": [
        ("case_id,infected_by / c1, / c2,c1 / c3, / c4,c3 / c5,", "--columns infected_by,case_id", "c1-c2 c3-c4 c5"),
        ("id;infector / 1; / 2; / 3; / 4;1 / 5;", "--directed --columns infector,id", "1>4 2 3 5"),
        ("Case\tInfected by / Al\t / Bo\t / Cy\tBo / Di\t", "--directed", "Bo>Cy Al Di"),
    ],
    "a line list": [
        (
            "case_id,infected_by,age / c1,,40 / c2,c1,12 / c3,,66 / c4,c3,61 / c5,,25",
            "--columns infected_by,case_id",
            "c1-c2 c3-c4 c5",
        ),
        ("infector,case,onset / ,1,2020-03-01 / 1,2,2020-03-04 / 1,3,2020-03-05", "--directed", "1>2 1>3"),
        ("id,sex,infected_by / a,F,NA / b,M,a / c,F,unknown", "--missing NA,unknown --directed", "a>b c"),
    ],
    "other pairs of columns beside the people": [
        (f"infector.case,infectee.case,infector.onset,infectee.onset / {ONSETS}", "", TWELVE),
        (f"age_1,age_2,patient_1,patient_2 / {AGES}", "", TWELVE),
        ("from,to,partner1,partner2 / a,b,x,y / b,c,y,z", "", "a-b b-c"),
        ("FromSex,ToSex,FromID,ToID / F,M,1,2 / M,F,3,4", "", "1-2 3-4"),
    ],
    "pandas's own column names": [
        (",0,1 / 0,11,12 / 1,12,13 / 2,11,13 / 3,13,14", "", "11-12 12-13 11-13 13-14"),
        (",0,1,2 / 0,a,b,5 / 1,b,c,2", "--weight 2", "a-b:5 b-c:2"),
        (",0,1 / 0,0,1 / 1,1,2 / 2,2,3 / 3,3,0 / 4,0,2", "", "0-1 1-2 2-3 0-3 0-2"),
    ],
    "igraph's names": [
        (graphml(igraph_nodes("ana", "ben", "cy") + '<edge source="n0" target="n1"/>', NAME_KEY), "", "ana-ben cy"),
        ('graph [ node [ id 0 name "al" ] node [ id 1 name "bo" ] edge [ source 0 target 1 ] ]', "", "al-bo"),
        (graphml(igraph_nodes("x", "x") + '<edge source="n0" target="n1"/>', NAME_KEY), "", "n0-n1"),
    ],
    "networkx's attributes": [
        ("a b {'weight': 2} / b c {'weight': 3}", "--weight weight", "a-b:2 b-c:3"),
        ("1,2,{'t': 5, 'w': np.float64(0.5)} / 2,3,{'w': 2, 't': 9}", "--weight w --start 6", "2-3:2 1"),
        ("# note / a\tb\t{} / b\tc\t{'kind': 'a, b'}", "", "a-b b-c"),
    ],
    "node-link JSON": [
        (
            '{"directed": false, "graph": {}, "nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}], '
            '"edges": [{"source": "a", "target": "b"}, {"source": "b", "target": "c"}]}',
            "",
            "a-b b-c",
        ),
        (
            '{"nodes": [{"name": "al"}, {"name": "bo"}], "links": [{"source": 1, "target": 0, "value": 3}]}',
            "--weight value",
            "al-bo:3",
        ),
        (
            '{"directed": true, "nodes": [{"id": [0, 1]}, {"id": 2}], "links": [{"source": 2, "target": [0, 1]}]}',
            "",
            "2>(0,_1)",
        ),
    ],
    "exponents in GML": [
        (gml("1e-05", "2e+05"), "--weight weight", "0-1:1e-05 1-2:200000"),
        (gml("3E2", "1.5e-3", "7"), "--weight weight", "0-1:300 1-2:0.0015 2-3:7"),
        ('graph [ node [ id 0 label "a 1e5" ] node [ id 1 label "b" ] ]', "", "a_1e5 b"),
    ],
    "GEXF's namespaces": [
        (gexf(AB + BC), "", "a-b b-c"),
        (gexf(AB, "http://gexf.net/1.3"), "", "a-b c"),
        (gexf(BC, "http://www.gexf.net/1.2draft"), "", "b-c a"),
    ],
    "default weights": [
        (gexf(AB + '<edge source="b" target="c" weight="4"/>'), "--weight weight", "a-b:1 b-c:4"),
        (graphml(ABC + AB + BC_WEIGHS_2, WEIGHT_KEY.format("edge", 7)), "--weight weight", "a-b:7 b-c:2"),
        (graphml(ABC + AB, WEIGHT_KEY.format("all", 0.5)), "--weight weight", "a-b:0.5 c"),
    ],
    "mixed directions": [
        (graphml(ABC + AB + '<edge source="c" target="b" directed="true"/>'), "", "a>b b>a c>b"),
        (graphml(ABC + AB + '<edge source="c" target="b" directed="false"/>', default="directed"), "", "a>b b>c c>b"),
        (gexf(AB + '<edge source="c" target="b" type="directed"/>'), "", "a>b b>a c>b"),
    ],
    "nested graphs": [
        (graphml(f'<node id="a"><graph><node id="b"/><node id="c"/>{BC}</graph></node>{AB}'), "", "a-b b-c"),
        (graphml('<node id="a"><graph><node id="b"><graph><node id="c"/></graph></node></graph></node>'), "", "a b c"),
        (gexf(AB).replace('<node id="c"/>', '<node id="c"><nodes><node id="d"/></nodes></node>'), "", "a-b c d"),
    ],
    "Pajek's times and relations": [
        ("*Vertices 3 / *Edges / 2 3 [2]", "", "2-3 1"),
        ("*Vertices 3 / *Arcs / 1: 1 2 1 / 2: 2 3 4", "--weight value", "1>2:1 2>3:4"),
        ('*Vertices 2 / 1 "a" [1-3] / 2 "b" [2-*] / *Edges / 7: 1 2 0.5 [2,3]', "--weight value", "a-b:0.5"),
    ],
    "Fortran's exponents": [
        (f"%%MatrixMarket matrix coordinate real symmetric / 2 2 1 / 2 1 {text}", "--weight value", f"1-2:{value}")
        for text, value in (("1.5D+00", 1.5), ("2.d-1", 0.2), ("3D2", 300))
    ],
    "a year or a day as a limit": [
        ("from,to,date / a,b,2019-12-31 / b,c,2020-01-01", flags, network)
        for flags, network in (("--start 2020", "b-c a"), ("--end 20200101", "a-b c"), ("--end 2020-01", "a-b c"))
    ],
    "two columns compared": [
        ("i,j,class_i,class_j / 1,2,A,A / 2,3,A,B / 3,4,B,B", "--where 'class_i != class_j'", "2-3 1 4"),
        ("from,to,age1,age2 / a,b,9,10 / b,c,10,9", "--where 'age1 < age2'", "a-b c"),
        ("from,to,kind,home / a,b,home,x / b,c,work,work", "--where 'kind = home'", "a-b c"),
    ],
    "two sides that are both people": [
        (f"t,nurse,patient / {DETECTIONS}", "--end 1", "F0-b0 F0-b1 F1 F2 b2 b3 b4 b5 b6 b7 b8 b9"),
        ("from,to,day / a,x,1 / b,x,2 / b,y,3", "", "a-x b-x b-y"),
        ("id1,id2 / a,x / b,y / c,z", "", "a-x b-y c-z"),
    ],
    "a group beside a label that is enough": [
        ("hh1,id1,hh2,id2 / K,1,K,2 / K,2,L,3 / L,3,L,4", "", "1-2 2-3 3-4"),
        ("household,from,to / K,a,b / L,c,d / M,e,f / M,e,a", "", "a-b c-d e-f a-e"),
        ("room,from,to / K,a,b / L,a,b / M,b,c / K,c,a", "", "a-b b-c a-c"),
    ],
    "columns that were in doubt, once named": [
        (TAGS, "--columns tag,number", "4-E71 9-E72 5-E73"),
        (f"bay1,id1,bay2,id2 / {HOUSEMATES}", "--columns id1,id2", "1-2 2-3 1-3"),
        ("tag,number,perch / E1,4,x / E2,9,x / E3,5,y", "--columns tag,perch --two-mode", "E1-E2 E3"),
    ],
    "contacts between two places": [
        ("from_ward,to_ward,n / a,b,4 / b,c,5", "", "a-b b-c"),
        ("source_site,target_site,carrier / a,b,x / b,c,y", "", "a-b b-c"),
    ],
    "other encodings": [
        ("Иван,Олег\nОлег,Яна\n".encode("cp1251"), "--encoding cp1251", "Иван-Олег Олег-Яна"),
        ("from,to\n田中,鈴木\n".encode("shift_jis"), "--encoding shift_jis", "田中-鈴木"),
        ("Łoś;Żak\r\n".encode("cp1250"), "--encoding windows-1250", "Łoś-Żak"),
    ],
}

# Each is (text, flags, which of the flags that are then advised to paste, network).
ADVISED = {
    "who was seen where": [
        (
            "Time,AntennaSite,BirdID / 06:00,F1,w4 / 06:00,F1,w7 / 06:05,F2,w7 / 06:05,F2,w9 / 06:10,F1,w4",
            "",
            0,
            "w4-w7 w7-w9",
        ),
        ("Tag,Feeder,Date / a,N,2025-01-01 / b,N,2025-01-01 / b,S,2025-01-02 / c,S,2025-01-02", "", 0, "a-b b-c"),
        ("t,gate,card / 1,1,71 / 1,1,72 / 2,2,72 / 2,2,73", "", 0, "71-72 72-73"),
    ],
    "no label in both columns of a log": [
        ("Time,LoggerPosition,VoleID / 1,L1,r1 / 1,L1,r2 / 2,L2,r3 / 2,L2,r4", "", 0, "r1-r2 r3-r4"),
        ("Time,LoggerPosition,VoleID / 1,L1,r1 / 1,L1,r2 / 2,L2,r3", "", 1, "L1-r1 L1-r2 L2-r3"),
        ("day,trap,vole,mass / 1,T1,a,20 / 1,T1,b,22 / 2,T2,a,21 / 2,T2,c,25", "", 0, "a-b a-c"),
        (f"time,source,target / {DETECTIONS}", "", 0, CHAIN_OF_BIRDS),
        (f"time,node,user / {DETECTIONS}", "", 0, CHAIN_OF_BIRDS),
    ],
    "from a sender to a receiver": [
        (f"{header} / a,b,1 / c,b,2", "", choice, network)
        for header in ("sender,receiver,day", "CallerID,CalleeID,t", "from_farm,to_farm,week", "donor,recipient,day")
        for choice, network in enumerate(["a>b c>b", "a-b b-c"])
    ],
    "a receiver before the sender": [("buyer,seller,day / a,b,1 / c,b,2", "", 0, "b>a b>c")],
    "several kinds of id": [
        (TRANSFERS, "", 0, "22-23 21"),
        (TRANSFERS, "", 1, "21-22 23"),
        ("row_id,subject_id,hadm_id,careunit / 7,1,901,ICU / 8,2,902,ICU / 9,3,903,CCU", "", 0, "1-2 3"),
        ("transfer_id,patient_id,stay_id,to_ward / 7,1,91,A / 8,2,92,B / 9,3,93,B", "", 0, "2-3 1"),
    ],
    "a header of unknown words above a few rows": [
        ("Nanny,Child / Ann,Bo / Ann,Cy / Di,Cy", "", 0, "Ann-Bo Ann-Cy Cy-Di"),
        ("Farmer,Vet / Al,Bo / Cy,Bo", "", 0, "Al-Bo Bo-Cy"),
        ("Groomer;Groomed / Al;Bo / Bo;Cy / Cy;Al", "", 0, "Al-Bo Bo-Cy Al-Cy"),
    ],
    "NA for nobody": [
        ('"from","to" / NA,"c1" / "c1","c2" / NA,"c3" / "c3","c4"', "", 0, "c1-c2 c3-c4"),
        ("infector infectee / unknown a / a b / ? c", "", 0, "a-b c"),
        ('graph [ node [ id 0 label "N/A" ] node [ id 1 label "b" ] edge [ source 0 target 1 ] ]', "", 0, "b"),
        ("case,infected_by / a, / b,a / Total,", "", 0, "a-b"),
        ("1,2 / 2,3 / 3,nobody / 4,5", "", 0, "1-2 2-3 4-5"),
    ],
    "a blank for nobody": [("a,b / a, / b,c / a,b", "", 0, "a-b b-c")],
    "a commented header, and negative marks": [
        (
            "# timestamp,user_a,user_b,rssi / 0,5,-1,0 / 0,6,-2,-88 / 0,7,8,-70 / 300,5,8,-60 / "
            "300,6,-1,0 / 600,7,-2,-91",
            "",
            0,
            "7-8 5-8 6",
        ),
        ("%time i j / 1 1 -9 / 2 1 2 / 3 2 3", "", 0, "1-2 2-3"),
        ("# A survey / #day\tego\talter / 1\t4\t-1 / 1\t5\t6", "", 0, "5-6 4"),
    ],
    "lists with no header": [
        (RING_ROWS, "", 0, RING),
        ("1 2 3 4 / 2 3 / 3 4 1 / 5", "", 0, "1-2 1-3 1-4 2-3 3-4 5"),
        ("a,b,c / b,c,a / c,d,b", "", 1, "a-b b-c c-d"),
    ],
    "an id before two contacts": [
        ("id,contact1,contact2 / 1,a,b / 2,b,c", "", 0, "a-b b-c"),
        ("id,contact1,contact2 / 1,a,b / 2,b,c", "", 1, "1-a 1-b 2-b 2-c"),
    ],
    "a time or a person": [
        ("1 1 2 / 1 2 3 / 2 1 3 / 2 3 4 / 9 4 5 / 9 5 1", "", 0, "1-2 2-3 1-3 3-4 4-5 1-5"),
        ("1 1 2 / 1 2 3 / 2 1 3 / 2 3 4 / 9 4 5 / 9 5 1", "", 1, "1-2 2-3 4-9 5-9"),
    ],
    "people further right": [("AA,1,x,y / AA,1,y,z / BB,2,z,x", "", 0, "x-y y-z x-z")],
    "people and places": [
        ("% bip unweighted / % 5 3 2 / 1 1 / 2 1 / 2 2 / 3 2 / 1 2", "", 0, "1-2 2-3 1-3"),
        ("person,household / a,H1 / b,H1 / c,H2 / d,H2 / e,H3", "", 0, "a-b c-d e"),
        ("person,household / a,H1 / b,H1", "", 1, "H1-a H1-b"),
        ("day,pupil,room / 1,1,1 / 1,2,1 / 2,3,1 / 2,1,1 / 2,2,2", "", 0, "1-2 1-3"),
        ("id,age,household,school / a,9,1,1 / b,9,1,2 / c,8,2,2", "", 1, "b-c a"),
        (STAYS, "", 0, "a-b b-c d"),
        (STAYS, "--weight duration --weight-scale 0.001", 0, "a-b:86.4 b-c:86.4 d"),
    ],
    "a matrix of people and places": [
        (",gym,pub / a,1,0 / b,1,1 / c,0,1 / d,0,0", "", 0, "a-b b-c d"),
        ("name;E1;E2;E3 / a;1;1;0 / b;1;1;0 / c;0;0;1", "--weight-by-records", 0, "a-b:2 c"),
        ("%%MatrixMarket matrix coordinate pattern general / 3 2 3 / 1 1 / 3 1 / 2 2", "", 0, "1-3 2"),
        ("dl nr=3 nc=2 / row labels: / a b c / col labels: / x y / data: / 1 0 / 0 1 / 1 1", "", 0, "a-c b-c"),
    ],
    "Pajek's two modes": [
        ("*Vertices 5 2 / *Matrix / 1 0 1 / 0 0 1", "", 0, "1-2"),
        ("*Vertices 5 2 / *Matrix / 1 0 1 / 0 0 1", "", 1, "1-3 1-5 2-5 4"),
        ('*Vertices 4 3 / 1 "a" / 2 "b" / 3 "c" / 4 "pub" / *Edges / 1 4 / 4 3', "", 0, "a-c b"),
    ],
    "several matrices": [(TWO_MATRICES, "", 0, "a-b c"), (TWO_MATRICES, "", 1, "b-c a")],
    "0 for no contact": [
        ("ego,alter,tie / 1,2,1 / 1,3,0 / 1,4,0 / 2,3,1 / 2,4,0 / 3,4,1", "", 0, "1-2 2-3 3-4"),
        ("a b 0 / b c 1 / c d 1", "", 0, "b-c c-d a"),
        ("i;j;score / a;b;3 / a;c;0 / a;d;0 / b;c;0 / b;d;2 / c;d;0", "", 0, "a-b b-d c"),
    ],
    "a header of unknown words": [
        ("0,1 / 11,12 / 12,13", "", 0, "11-12 12-13"),
        ("wer,wen / " + " / ".join(["al,bo"] * 12), "", 0, "al-bo"),
    ],
    "a date against plain numbers": [
        ("from,to,date / a,b,45352 / b,c,45353 / c,d,45364 / d,a,45372", "--end 2024-03-05", 0, "a-b b-c d"),
        ("i;j;time / a;b;45352,25 / b;c;45352,75", "--start 2024-03-01T12:00", 0, "b-c a"),
        ("t i j / 1600000000000 1 2 / 1700000000000 2 3", "--end 2021-01-01", 0, "1-2 3"),
    ],
}

# Each is (text, what the refusal says). No two of the columns hold the people, so none may be advised.
NOT_PEOPLE = {
    "two names for one individual": [
        (TAGS, "same individual"),
        ("time,chip,ring / 1,c1,11 / 2,c2,12 / 3,c1,11 / 4,c3,13", "same individual"),
        ("patient_id,subject_id / 1,S7 / 2,S8 / 3,S9", "same individual"),
    ],
    "kinds of id, and no place": [
        ("ROW_ID,SUBJECT_ID,HADM_ID,ICUSTAY_ID / 61,3,901,801 / 62,3,902,802 / 63,4,903,803", "Nothing shows"),
        ("ROW_ID,SUBJECT_ID,HADM_ID / 61,3,901 / 62,5,902 / 63,4,903", "same individual"),
        ("move_id,mrn,stay_id / 1,5001,7001 / 2,5001,7002 / 3,5002,7003", "Nothing shows"),
    ],
    "a person in two columns": [
        (f"h1,m1,h2,m2 / {HOUSEMATES}", "together"),
        (f"household_a,member_a,household_b,member_b / {HOUSEMATES}", "together"),
        (f"part_hh,part_no,cnt_hh,cnt_no / {HOUSEMATES}", "together"),
        (HOUSEMATES, "together"),
        ("family,id1,id2 / K,1,2 / K,2,3 / L,1,2 / M,1,3", "together"),
    ],
    "answers to a survey": [
        ("part_id,cnt_age,cnt_home,cnt_work / 1,5,Yes,No / 1,40,No,Yes / 2,33,Yes,No", r"\(answers\)"),
        ("respondent,contact,age / 1,TRUE,4 / 1,FALSE,5 / 2,TRUE,7", r"\(answers\)"),
        ("part_id,q1,q2 / " + " / ".join(f"{i // 2},{'YN'[i % 2]},{'NY'[i % 2]}" for i in range(8)), "only 2 people"),
        ("part_id,cnt_home,cnt_school / " + " / ".join(f"P{i // 2},{i % 2},{1 - i % 2}" for i in range(8)), "people"),
    ],
}
