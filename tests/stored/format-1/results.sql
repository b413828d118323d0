BEGIN TRANSACTION;
CREATE TABLE notes (name text primary key, value text);
INSERT INTO "notes" VALUES('inputs','47a703c81e6ccf5cd811e93b7a47a51d41d5693e57a1695359515640c888f1f9');
CREATE TABLE outcomes
                    (key text primary key, label text, data text, waveforms blob);
INSERT INTO "outcomes" VALUES('3bbc62da/53722630132cc500bb345ba2da2a4580bf2d6498865af093e4c811939da241d8','good','{"values": {"v_out": 1.0}, "runs": {"dc": {"error": "", "retried_with": "", "points": 1, "cpu_s": 0.0, "ramped": false, "timeout": 0.0}}, "waveforms": {}}',NULL);
INSERT INTO "outcomes" VALUES('3bbc62da/e6e2e8ac0bdf9f9563f0fabe8d0ded214c4c859bac3e3db7a1afcd203b383349','x1.r1:open:p','{"values": {"v_out": 1.9999600007999837e-05}, "runs": {"dc": {"error": "", "retried_with": "", "points": 1, "cpu_s": 0.0006284280000000142, "ramped": false, "timeout": 0.0}}, "waveforms": {}}',NULL);
INSERT INTO "outcomes" VALUES('3bbc62da/55e120cf33a3937c751e4f1e57aab1ada97d0d9b069b9793b62d360332566235','x1.r1:short:p-n','{"values": {"v_out": 1.9803921568627452}, "runs": {"dc": {"error": "", "retried_with": "", "points": 1, "cpu_s": 0.0, "ramped": false, "timeout": 0.0}}, "waveforms": {}}',NULL);
INSERT INTO "outcomes" VALUES('3bbc62da/337c7b4c40cb296c8920b3d6016608cf196b07aca225f6ad6c1e28dd8a92875d','x1.r2:short:p-n','{"values": {"v_out": 0.019607843137254905}, "runs": {"dc": {"error": "", "retried_with": "", "points": 1, "cpu_s": 0.0, "ramped": false, "timeout": 0.0}}, "waveforms": {}}',NULL);
INSERT INTO "outcomes" VALUES('3bbc62da/ba15c96a973a43ed0a79c28a458cfb1fbb73041dd2ccf52b0a68fff49e95da58','x1.r2:open:p','{"values": {"v_out": 1.9999800003999917}, "runs": {"dc": {"error": "", "retried_with": "", "points": 1, "cpu_s": 0.0002737740000000044, "ramped": false, "timeout": 0.0}}, "waveforms": {}}',NULL);
INSERT INTO "outcomes" VALUES('3bbc62da/7c6713a9b85333cc01d2b3873d353c8a8fb09ccd4613b5d0d464a100242fbea1','x1.r3:short:p-n','{"values": {"v_out": 1.0}, "runs": {"dc": {"error": "", "retried_with": "", "points": 1, "cpu_s": 0.0, "ramped": false, "timeout": 0.0}}, "waveforms": {}}',NULL);
INSERT INTO "outcomes" VALUES('3bbc62da/ba4b3ce613adaef94c20968e4a3638faa6418f26bf40fa9db3417587b123a1f7','x1.r3:open:p','{"values": {"v_out": 1.0}, "runs": {"dc": {"error": "", "retried_with": "", "points": 1, "cpu_s": 0.0, "ramped": false, "timeout": 0.0}}, "waveforms": {}}',NULL);
INSERT INTO "outcomes" VALUES('3bbc62da/634d3c51aa82bc53a4a7d3a336f9926890ec2cc04adc2ac563e7a45c09e9ad75','x1.r4:short:p-n','{"values": {"v_out": 1.0}, "runs": {"dc": {"error": "", "retried_with": "", "points": 1, "cpu_s": 0.0, "ramped": false, "timeout": 0.0}}, "waveforms": {}}',NULL);
COMMIT;
PRAGMA user_version = 1;
