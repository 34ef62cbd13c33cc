function mpc = input
mpc.baseMVA = 10;
mpc.bus = [
	1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
	7 1 800 