function mpc = input
mpc.baseMVA = 10;
mpc.bus = [
	1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
	7 1 800 600 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [1 0 0 9 -9 1 10 1 9 0];
mpc.branch = [1 7 2 4 0 0 0 0 0 0 1];
mpc.bus(:, 3:4) = mpc.bus(:, 3:4) * [1 2];
