#ifndef itkWholeImageFilter_h
#define itkWholeImageFilter_h

#include "brainwarp/core/AvailableThreader.h"
#include "brainwarp/core/Domain.h"
#include <itkImageToImageFilter.h>

namespace itk
{
/** \class WholeImageFilter
 * \brief Base of the filters that read all of their inputs and write all of their output, on the engine's threads.
 *
 * A subclass implements GenerateWholeOutput.
 *
 * Call Update again after changing an input or a setting. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TInputImage, typename TOutputImage>
class ITK_TEMPLATE_EXPORT WholeImageFilter
#ifdef ITK_WRAPPING_PARSER // ITK's wrapping has no ImageToImageFilter onto displacement fields
  : public ProcessObject
#else
  : private brainwarp::AvailableThreader
  , public ImageToImageFilter<TInputImage, TOutputImage>
#endif
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(WholeImageFilter);

  using Self = WholeImageFilter;
  using Superclass = ImageToImageFilter<TInputImage, TOutputImage>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkTypeMacro(WholeImageFilter, ImageToImageFilter);

#ifdef ITK_WRAPPING_PARSER
  void SetInput(const TInputImage * image);
  TOutputImage * GetOutput();
#endif

protected:
  WholeImageFilter()
  {
    brainwarp::AvailableThreader::Restore();
    this->SetNumberOfWorkUnits(brainwarp::ThreadLimit::Current());
  }
  ~WholeImageFilter() override = default;

  /** The output is allocated, and the grid is its own. */
  virtual void GenerateWholeOutput(const brainwarp::Grid & grid) = 0;

  /** A new image with the input's geometry. */
  template <typename TImage>
  typename TImage::Pointer ImageOf(const brainwarp::ScalarVolume & volume) const
  {
    const auto image = TImage::New();
    image->CopyInformation(this->GetInput());
    image->SetRegions(image->GetLargestPossibleRegion());
    if (!volume || volume.GetLayout().size != brainwarp::GridOf(*image, image->GetBufferedRegion()).size)
    {
      itkExceptionMacro("Update the filter first.");
    }
    image->Allocate();
    brainwarp::WriteVolume(volume, image->GetBufferPointer());
    return image;
  }

  /** The inputs may have grids of their own. */
  void VerifyInputInformation() const override {}

  void GenerateInputRequestedRegion() override
  {
    for (const auto & input : this->GetInputs())
    {
      input->SetRequestedRegionToLargestPossibleRegion();
    }
  }

  void EnlargeOutputRequestedRegion(DataObject * output) override
  {
    output->SetRequestedRegionToLargestPossibleRegion();
  }

  void GenerateData() final
  {
    const brainwarp::ThreadLimit threads(this->GetNumberOfWorkUnits());
    for (const auto & input : this->GetInputs())
    {
      if (input->RequestedRegionIsOutsideOfTheBufferedRegion())
      {
        itkExceptionMacro("An input has no voxels. Allocate or update it first.");
      }
    }
    this->AllocateOutputs();
    this->GenerateWholeOutput(brainwarp::GridOf(*this->GetOutput(), this->GetOutput()->GetBufferedRegion()));
  }
};
} // namespace itk

#endif
