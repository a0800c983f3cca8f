#ifndef brainwarp_AvailableThreader_h
#define brainwarp_AvailableThreader_h

namespace itk::brainwarp
{
/** Lets a metric or a filter be constructed where ITK's default threader is one that this build lacks.
 *
 * The `itk` wheel makes TBB the default for the whole process. In a module from an ITK tree without TBB, the
 * constructor of any filter would then throw, and a metric makes some. As a base class before
 * ITK's, this switches the default; the subclass's constructor switches it back. */
class AvailableThreader
{
public:
  /** Switches the default back, if this thread had switched it. */
  static void Restore();

protected:
  AvailableThreader();
  ~AvailableThreader() { Restore(); }
};
} // namespace itk::brainwarp

#endif
