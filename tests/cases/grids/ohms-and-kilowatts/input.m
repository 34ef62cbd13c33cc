function mpc = input
mpc.baseMVA = 10;
mpc.bus = [
	1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
	7 1 800 600 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [1 0 0 9 -9 1 10 1 9 0];
mpc.branch = [1 7 2 4 0 0 0 0 0 0 1];
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
mpc.branch(:, [3 4]) = mpc.branch(:, [3, 4]) / ohms;
mpc.bus(:, PD:QD) = mpc.bus(:, PD:QD) ./ 1e3;
mpc.bus(:, QD) = mpc.bus(:, PD) * tan(acos(0.8));
