#pragma once

#include <chrono>
#include <memory>
#include <mutex>
#include <thread>

// What the open devices of one process share: true time, and the noise source wired to them all.
struct World {
    const std::chrono::steady_clock::time_point birth = std::chrono::steady_clock::now();
    std::mutex mutex;
    bool noiseSource = false;
    int changes = 0;

    long long now() const {
        return std::chrono::nanoseconds(std::chrono::steady_clock::now() - birth).count();
    }
    void sleepUntil(long long time) const {
        std::this_thread::sleep_until(birth + std::chrono::nanoseconds(time));
    }
    static std::shared_ptr<World> shared() {
        static std::mutex mutex;
        static std::weak_ptr<World> kept;
        const std::lock_guard lock(mutex);
        auto world = kept.lock();
        if (not world) kept = world = std::make_shared<World>();
        return world;
    }
};
