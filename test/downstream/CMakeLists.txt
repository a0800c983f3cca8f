# A separate project that uses the installed module, as a user's would. Its lines are frozen, like register.cxx.
cmake_minimum_required(VERSION 3.18...3.31)
project(Downstream CXX)

find_package(BrainWarp REQUIRED)
add_executable(register register.cxx)
target_link_libraries(register PRIVATE BrainWarp::BrainWarp)
