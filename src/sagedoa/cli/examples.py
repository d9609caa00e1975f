"""The example in each command's help. They run on the files that `sagedoa demo --save` writes."""

EXAMPLES = {
    "demo": "--save tutorial",
    "info": "talk.wav",
    "estimate": "beacon.sigmf-meta --array ring.csv --plot sky.png",
    "track": "walk.wav --array circular:6:0.05 --plot tracks.png",
    "scan": "talk.wav --array circular:6:0.05 --threshold 10",
    "paths": "channel.npz --array linear:8:0.026 --plot paths.png",
    "separate": "talk.wav --array circular:6:0.05 --out talkers",
    "locate": "bearings.csv --plot map.png",
    "calibrate": "splitter.sigmf-meta --array ring.csv --out ring.json",
    "study": "scene.toml --out results",
    "paper": "--out figures",
    "compile": "",
}
