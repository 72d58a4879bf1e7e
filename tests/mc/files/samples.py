"""One small chain in each text format."""

RATES = [[0, 1.5, 0.5], [0.25, 0, 0], [3, 1, 0]]
_TRIPLETS = "0 1 1.5\n0 2 0.5\n1 0 0.25\n2 0 3\n2 1 1\n"

TEXTS = {
    "table.csv": ",a,b,c\na,-2,1.5,0.5\nb,0.25,-0.25,0\nc,3,1,-4\n",
    "list.txt": "from to rate\n" + _TRIPLETS,
    "prism.tra": "# Transitions (CTMC)\n3 5\n" + _TRIPLETS,
    "actions.tra": "3 6\n0 1 1 go\n0 1 1/2 stay\n0 2 .5\n1 0 1/4\n2 1 1\n2 0 3 back\n",
    "rows.tra": "3 5\n0 1.5:1 0.5:2\n1 0.25:0\n2 3:0 1:1\n",
    "matlab.tra": "R = sparse(3,3);\nR(1,2)=1.5;\nR(1,3)=0.5;\nR(2,1)=0.25;\nR(3,1)=3;\nR(3,2)=1;\n",
    "storm.tra": "cTmC\n0 0 7\n1 2 0.0\n" + _TRIPLETS,
    "storm.drn": (
        "// by Storm\n@type: CTMC\n@value_type: rational\n@parameters\n\n@placeholders\n$0 : 1/4\n"
        "@reward_models\nr s\n@nr_states\n3\n@model\n"
        "state 0 !2 [0, 1] up\n\taction 0 [0, 0]\n\t\t1 : 3/2\n\t\t2 : 0.5\n"
        'state 1 !1/4 [0, 1] init "all down"\n\taction 0 [0, 0]\n\t\t0 : $0\n'
        "state 2 !4 [0, 1] up\n\taction 0 [0, 0]\n\t\t0 : 3\n\t\t1 : 1\n"
    ),
    "sparse.mtx": (
        "%%MatrixMarket matrix coordinate real general\n% rates\n3 3 5\n1 2 1.5\n1 3 .5\n2 1 2.5e-1\n3 1 3\n3 2 1\n"
    ),
    "typed.mtx": "%%MatrixMarket matrix coordinate integer general\n3 3 5\n1 2 3/2\n1 3 0,5\n\n2 1 1/4\n3 1 3\n3 2 1",
    "dense.mtx": "%%MatrixMarket matrix array real general\n3 3\n-2\n.25\n3\n1.5\n-.25\n1\n.5\n0\n-4\n",
}
